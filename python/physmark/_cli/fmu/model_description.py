"""The FMU's modelDescription.xml, after sections 2.2 and 4.3 of the FMI 2.0 standard."""

from __future__ import annotations

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import physmark
from physmark._online.guard import Guard
from physmark._online.status import Reason, Status

MODEL_IDENTIFIER = "physmark_guard"  # the binary's name

_STATUS_CODES = ", ".join(f"{status.value} {status.name.lower()}" for status in Status)
_REASON_CODES = ", ".join(f"{reason.value} {reason.name.lower()}" for reason in Reason)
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


def _further_variables(guard: Guard) -> list[_Variable]:
    """Those that follow, in an FMU with all the signals."""

    def each(name: str, count: int, *rest: str) -> list[_Variable]:
        return [_Variable(f"{name}[{i}]", *rest) for i in range(1, count + 1)]

    m, p = guard.n_outputs, guard.n_inputs
    return [
        *each("pause", p, "input", "Boolean", "True stops the watermark on this input"),
        *each("amplitude", p, "input", "Real", "A new bound on the watermark, unless it is 0"),
        *each("command", p, "input", "Real", "The controller's output, for the limits"),
        *each("setpoints", guard.n_setpoints, "input", "Real", "A signal that moves the loop"),
        *each("operating_point", p, "input", "Real", "What this input's gain depends on"),
        _Variable("reason", "output", "Integer", _REASON_CODES),
        _Variable("expected_delay", "output", "Real", "In samples; -1 unless watching or partial"),
        *each("channel_reason", m, "output", "Integer", "As reason, for this sensor"),
        *each("echo_ratio", m, "output", "Real", "The size of the echo over that of the noise"),
        *each("watermark_rms", p, "output", "Real", "Over about 1,000 samples, 500 or more ago"),
        *each("watermark_travel", p, "output", "Real", "The mean size of a sample's change"),
    ]


def model_description(
    guard: Guard, period: float, guid: str, summary: str, all_signals: bool
) -> bytes:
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
    if all_signals:
        variables += _further_variables(guard)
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
