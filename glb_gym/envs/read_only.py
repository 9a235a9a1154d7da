"""An env's attribute that only reports how its simulator was built."""

from typing import Any, Generic, TypeVar

from glb_gym.errors import InputError

_Value = TypeVar("_Value")


class Fixed(Generic[_Value]):
    """Refuses a new value once the env has its `simulator`, which would never see it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> _Value:
        return getattr(env, "__dict__", {}).get(self._name)  # type: ignore[return-value]

    def __set__(self, env: Any, value: _Value) -> None:
        own = vars(env)
        if "simulator" in own and value != own.get(self._name):
            raise InputError(
                f"An env's {self._name} is fixed when it is built. Build another with "
                f"{self._name}=..."
            )
        own[self._name] = value
