"""What trains the guided network alone: its base policy, its episodes and imitation."""
