"""A model of `ecosweep.kernels`."""

import pickle

import pydantic

from ecosweep.kernels.registry import load_model
from ecosweep.models.annotations import allowed
from ecosweep.models.base import AnyModel, Parameter, refusal
from ecosweep.store.serialisation import Values

# The first release recorded these digests of its source. They now stand for results version 1.
_VERSION_1 = {
    "area_glv": "cffe909d5f4ec923",
    "island_individuals": "4ef8a56bdcfc1fa5",
    "island_web": "2c8961a8ee9187fe",
    "network": "3587acdca8624247",
    "shalom": "49871166fda54e04",
    "webworld": "682ecd83262b3bcc",
}


class BuiltinModel(AnyModel):
    def __init__(self, name: str) -> None:
        self.kernel = self.program = load_model(name)
        self.name = self.reference = name
        self.summary = self.kernel.summary
        self.parameters = {
            name: Parameter(
                field.default,
                field.annotation,
                allowed(field.annotation, field.metadata),
                field.description or "",
                field.title or "",
            )
            for name, field in self.kernel.parameters.model_fields.items()
        }

    def validate(self, given: Values) -> Values:
        try:
            return dict(self.kernel.parameters(**given))
        except pydantic.ValidationError as error:
            raise refusal(error, given, self.parameters) from None

    def code_digest(self) -> str:
        version = self.kernel.results_version
        known = _VERSION_1.get(self.name) if version == 1 else None
        return known or f"version-{version}"

    def serialise(self) -> bytes:
        return pickle.dumps(self.kernel)
