"""Makes what Griffe reads from the sources into the public API, for the reference."""

import inspect
import re
from itertools import groupby

import griffe

import physmark

# Users are given these, and never construct them.
RESULTS = {
    *("Alarm", "AuditReport", "Channel", "ClosedLoop", "Comparison", "Curve", "Design", "Gap"),
    *("LearnerReport", "Moment", "MonteCarloResult", "SimulationResult", "Stretch", "Trace"),
}


class PublicApi(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        name = obj.name
        if name not in physmark.__all__ or obj.package[name].final_target is not obj:
            return
        if isinstance(obj, griffe.Class):
            complete_class(obj)
        for each in (obj, *obj.all_members.values()):
            if each.name == "__init__" or not each.name.startswith("_"):
                tidy(each.final_target if each.is_alias else each)


def complete_class(cls: griffe.Class) -> None:
    """Give the compiled members their text, which _core.pyi lacks, and put the methods first."""
    for name, member in cls.all_members.items():
        if member.is_alias and member.final_target.module.name == "_core" and name[0] != "_":
            text = inspect.getdoc(getattr(getattr(physmark, cls.name), name)) or ""
            cls.set_member(name, described(member.final_target, text))
    if cls.name in RESULTS:
        cls.members.pop("__init__", None)
    cls.members = dict(
        sorted(cls.all_members.items(), key=lambda item: (item[0] != "step", item[1].is_attribute))
    )


def described(stub: griffe.Object, text: str) -> griffe.Object:
    """A copy of a stub's member, which several classes may share, with that docstring."""
    if isinstance(stub, griffe.Function):
        member = griffe.Function(stub.name, parameters=stub.parameters, returns=stub.returns)
        text = re.sub(rf"^{stub.name}\(.*\n*", "", text)  # pybind11 puts a signature in front
    else:
        member = griffe.Attribute(stub.name, annotation=stub.annotation)
    member.labels = stub.labels
    member.docstring = griffe.Docstring(text, parent=member, parser="numpy")
    return member


def tidy(member: griffe.Object) -> None:
    member.labels &= {"classmethod", "writable"}
    if isinstance(member, griffe.Attribute) and not member.name.isupper():
        member.value = None  # only an enumeration's values mean anything to a reader
    if isinstance(member, griffe.Function):
        for parameter in member.parameters:
            if re.fullmatch(r"\d{7,}\.0", str(parameter.default)):
                parameter.default = f"{float(str(parameter.default)):g}".replace("+", "")
    for section in member.docstring.parsed if member.docstring else ():
        if isinstance(section, griffe.DocstringSectionParameters):
            section.value = [
                joined(list(entries), member.docstring.value)
                for _, entries in groupby(section.value, lambda entry: entry.description)
            ]


def joined(entries: list[griffe.DocstringParameter], text: str) -> griffe.DocstringParameter:
    """An entry as it was written. Griffe splits "start, stop", and reads a type as Python."""
    names = ", ".join(entry.name for entry in entries)
    written = re.search(rf"^{re.escape(names)} : (.*?)(, optional)?$", text, re.MULTILINE)
    return griffe.DocstringParameter(
        names, description=entries[0].description, annotation=written and written[1]
    )
