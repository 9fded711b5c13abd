"""Named tuples of arrays that compiled functions pass on by their address.

numba passes a tuple by value, and an array as seven words or more. A call with a model's tables
then copies hundreds of words, which is slow to run and slow to compile.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Tables = TypeVar("Tables")


class _Address(numba.types.Type):  # type: ignore[misc]
    def __init__(self, tables: Any) -> None:
        self.tables = tables
        super().__init__(f"address of {tables}")


class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Address) -> None:
        super().__init__(manager, kind, manager.lookup(numba.types.CPointer(kind.tables)).be_type)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Address

    def generic_resolve(self, kind: _Address, name: str) -> Any:
        return kind.tables[kind.tables.fields.index(name)]


def _load_field(context: Any, builder: Any, kind: _Address, address: Any, name: str) -> Any:
    place = kind.tables.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, place)
    return context.unpack_value(builder, kind.tables[place], field)


def _on_stack(typing_context: Any, tables: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if tables == numba.none:
            return values[0]
        stored = context.get_value_as_data(builder, tables, values[0])
        return cgutils.alloca_once_value(builder, stored)

    return (tables if tables == numba.none else _Address(tables))(tables), generate


register_model(_Address)(_Pointer)
infer_getattr(_Fields)
lower_getattr_generic(_Address)(_load_field)

address_of: Callable[[Tables], Tables] = intrinsic(_on_stack)
"""Its fields read as the tuple's own, until the calling function returns. None stays None."""
