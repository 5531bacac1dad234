"""Named tuples of arrays, passed between kernels by address.

Numba passes a tuple as all the words of all its arrays, some hundreds for a chart. Writing and
optimising that code takes longer than compiling the work itself.
"""

from typing import Any, TypeVar

from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Members = TypeVar("Members")


class _Address(types.Type):
    def __init__(self, members: Any) -> None:
        self.members = members
        super().__init__(f"&{members}")

    @property
    def mangling_args(self) -> Any:
        return self.members.instance_class.__name__, ()


@register_model(_Address)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, address: _Address) -> None:
        super().__init__(manager, address, manager.lookup(address.members).get_value_type().as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _Address

    def generic_resolve(self, address: _Address, name: str) -> Any:  # type: ignore[override]
        return dict(zip(address.members.fields, address.members)).get(name)


@lower_getattr_generic(_Address)
def _load(context: Any, builder: Any, address: _Address, value: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, value, 0, address.members.fields.index(name)))


@intrinsic
def _place(typing_context: Any, members: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if members is types.none else cgutils.alloca_once_value(builder, arguments[0])

    return (members if members is types.none else _Address(members))(members), generate


def by_address(members: Members) -> Members:
    """In a lean kernel: a stand-in that has the tuple's fields, until the kernel returns. None stays None."""
    return members


if not vars(config)["DISABLE_JIT"]:
    globals()["by_address"] = _place
