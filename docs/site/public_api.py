"""Makes what Griffe reads from the sources into the public API, for the reference."""

import inspect
import re

import griffe

import physmark

# Users are given these, and never construct them.
RESULTS = {
    *("Alarm", "AuditReport", "Channel", "ClosedLoop", "Comparison", "Curve", "Design", "Gap"),
    *("LearnerReport", "Moment", "MonteCarloResult", "SimulationResult", "Stretch", "Trace"),
}


class PublicApi(griffe.Extension):
    def on_attribute(self, *, attr: griffe.Attribute, **_: object) -> None:
        if attr.parent.is_module:
            attr.value = None

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if cls.name not in physmark.__all__ or cls.module.name == "_core":
            return
        running = getattr(physmark, cls.name)
        for name, member in cls.all_members.items():
            if name.startswith("_"):
                continue
            source = member.final_target if member.is_alias else member
            if source.module.name == "_core":
                # The stub has the signature, and the compiled core the text. Classes may share
                # a member of the stub, so each gets its own.
                text = inspect.getdoc(getattr(running, name)) or ""
                cls.set_member(name, described(source, text))
            elif source.is_attribute and not hasattr(running, "__members__"):
                source.value = None  # only an enumeration's values mean anything to a reader
        if cls.name in RESULTS:
            cls.members.pop("__init__", None)


def described(stub: griffe.Object, text: str) -> griffe.Object:
    """A copy of a member of _core.pyi, with that docstring."""
    if isinstance(stub, griffe.Function):
        member = griffe.Function(stub.name, parameters=stub.parameters, returns=stub.returns)
        # pybind11 puts a signature in front.
        text = re.sub(rf"^{stub.name}\(.*\n*", "", text)
    else:
        member = griffe.Attribute(stub.name, annotation=stub.annotation)
    member.labels = stub.labels
    member.docstring = griffe.Docstring(text, parent=member, parser="numpy")
    return member
