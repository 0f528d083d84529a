"""The FMU's modelDescription.xml, after sections 2.2 and 4.3 of the FMI 2.0 standard."""

from __future__ import annotations

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import physmark
from physmark._online.guard import Guard, Status

MODEL_IDENTIFIER = "physmark_guard"  # the binary's name

_STATUS_CODES = ", ".join(f"{status.value} {status.name.lower()}" for status in Status)
_START_VALUES = {"Real": "0", "Boolean": "false"}
# XML cannot hold these even as references.
_NOT_IN_XML = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class _Variable(NamedTuple):
    name: str
    causality: str
    type: str
    description: str


def _variables(n_outputs: int, n_inputs: int) -> list[_Variable]:
    """In the order of their value references, which cpp/bindings/fmi/sampled_guard.hpp shares."""
    sensors, inputs = range(1, n_outputs + 1), range(1, n_inputs + 1)
    return [
        *(_Variable(f"y[{i}]", "input", "Real", f"The reading of sensor {i}") for i in sensors),
        _Variable("acknowledge", "input", "Boolean", "A change to true ends an alarm"),
        *(_Variable(f"watermark[{i}]", "output", "Real", f"Add it to control {i}") for i in inputs),
        _Variable("status", "output", "Integer", _STATUS_CODES),
        _Variable("score", "output", "Real", "The evidence of an attack"),
        *(
            _Variable(f"channel_status[{i}]", "output", "Integer", f"Sensor {i}: {_STATUS_CODES}")
            for i in sensors
        ),
    ]


def model_description(guard: Guard, period: float, guid: str, summary: str) -> bytes:
    """Return the file's content."""
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=MODEL_IDENTIFIER,
        guid=guid,
        description=_NOT_IN_XML.sub("\ufffd", summary),
        generationTool=f"physmark {physmark.__version__}",
        variableNamingConvention="structured",
    )
    SubElement(
        root,
        "CoSimulation",
        modelIdentifier=MODEL_IDENTIFIER,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
    )
    categories = SubElement(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=category)
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(period))

    variables = _variables(guard.n_outputs, guard.n_inputs)
    listing = SubElement(root, "ModelVariables")
    for reference, variable in enumerate(variables):
        listing.append(_scalar_variable(variable, reference))

    structure = SubElement(root, "ModelStructure")
    for part in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(structure, part)
        for index, variable in enumerate(variables, start=1):
            if variable.causality == "output":
                # Only a step changes an output, so a loop through the guard is not algebraic.
                SubElement(unknowns, "Unknown", index=str(index), dependencies="")
    indent(root)
    content: bytes = tostring(root, encoding="UTF-8", xml_declaration=True)
    return content


def _scalar_variable(variable: _Variable, reference: int) -> Element:
    is_input = variable.causality == "input"
    element = Element(
        "ScalarVariable",
        name=variable.name,
        valueReference=str(reference),
        description=variable.description,
        causality=variable.causality,
        variability="continuous" if is_input and variable.type == "Real" else "discrete",
    )
    SubElement(element, variable.type, {"start": _START_VALUES[variable.type]} if is_input else {})
    return element
