"""A user's own kernel: declared as ours are, and watched as a function is."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ecosweep.errors import InputError
from ecosweep.kernels import Model
from ecosweep.kernels.contract.checks import ContractError, check_declaration
from ecosweep.models.function import source
from ecosweep.models.function.kernel_program import OwnKernelProgram
from ecosweep.models.function.own_model import OwnModel
from ecosweep.models.kernel import KernelModel
from ecosweep.store.point_columns import ValueColumns
from ecosweep.store.serialisation import Values, recordable


class OwnKernelModel(OwnModel, KernelModel):
    def __init__(self, kernel: Model[Any], reference: str = "", folder: Path | None = None) -> None:
        try:
            check_declaration(kernel)
        except ContractError as error:
            raise InputError(f"In the model {kernel.name}, {error}.") from None
        KernelModel.__init__(self, kernel)
        home = source.home_of(kernel)
        members = vars(sys.modules[home]).items() if home in sys.modules else ()
        variable = next((name for name, value in members if value is kernel), type(kernel).__name__)
        self.locate(kernel, variable, reference, folder)
        if not source.is_own_module(home):
            self.package = home.partition(".")[0]

    def validate(self, fixed: Values, swept: ValueColumns) -> tuple[Values, ValueColumns]:
        values, columns = super().validate(fixed, swept)
        for name, value in (values | {n: column[0] for n, column in columns.items()}).items():
            if not recordable(value):
                raise InputError(
                    f"{name} is a {type(value).__name__}, which a store cannot record. Declare it "
                    "as a number, text, a boolean, a list of these or an InputTable."
                )
        return values, columns

    def program(self) -> OwnKernelProgram:
        return OwnKernelProgram(self.kernel, self.walker.generators, self.walker.late_modules)

    def rebuilder(self) -> Callable[[Any], OwnModel]:
        return OwnKernelModel
