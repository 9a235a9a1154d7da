"""Named datasets, downloads and readers of users' files."""
