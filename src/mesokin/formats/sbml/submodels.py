"""A model that is built of submodels (the package `comp`), flattened by libsbml."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

from mesokin import limits
from mesokin.errors import StudyError, quoted
from mesokin.formats.sbml.library import libsbml


def _parts(model: Any) -> list[str]:
    """The definitions that a model is built of, with repeats."""
    plugin = model.getPlugin("comp")
    return [each.getModelRef() for each in plugin.getListOfSubmodels()] if plugin else []


def _definitions_used(document: Any) -> Iterator[tuple[str, Any]]:
    """With the main model as the empty name. Another file is never opened."""
    plugin = document.getPlugin("comp")
    waiting, seen = [("", document.getModel())], set()
    while waiting:
        yield (entry := waiting.pop())
        for name in dict.fromkeys(name for name in _parts(entry[1]) if name not in seen):
            if (external := plugin.getExternalModelDefinition(name)) is not None:
                raise StudyError(
                    f"takes the submodel {quoted(name)} from {quoted(external.getSource())}, and "
                    "no other file is read: export the model flattened, or with its submodels in it"
                )
            if (definition := plugin.getModelDefinition(name)) is None:
                raise StudyError(f"has a submodel of {quoted(name)}, which is not defined: add it")
            seen.add(name)
            waiting.append((name, definition))


def _check_size(document: Any) -> None:
    """A few definitions that each hold the last twice would make billions of elements."""
    models = dict(_definitions_used(document))
    parts = {name: _parts(model) for name, model in models.items()}
    sizes: dict[str, int] = {}
    try:
        for name in TopologicalSorter(parts).static_order():
            sizes[name] = models[name].toSBML().count("<") + sum(sizes[p] for p in parts[name])
    except CycleError as error:
        name = quoted(error.args[1][0])
        raise StudyError(f"the submodel {name} holds itself: break the circle") from None
    if sizes[""] > limits.FLATTENED_TAGS:
        raise StudyError(
            f"with its submodels written out it has over {limits.FLATTENED_TAGS:,} tags: "
            "export the model flattened"
        )


def flatten(document: Any) -> None:
    """The id `A` of the submodel `cell` becomes `cell__A`."""
    if not _parts(document.getModel()):
        return
    _check_size(document)
    document.getPlugin("comp").getListOfExternalModelDefinitions().clear()
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    document.getErrorLog().clearLog()
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        errors = map(document.getError, range(document.getNumErrors()))
        causes = [e.getShortMessage() for e in errors if e.isError() or e.isFatal()]
        cause = f" ({' '.join(causes[-1].split()).rstrip('.')})" if causes else ""
        raise StudyError(f"its submodels cannot be joined{cause}: export the model flattened")
