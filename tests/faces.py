"""An import-linter contract: a package is entered only through its `_api`, or its public names."""

from importlinter import Contract, ContractCheck, output


def reaches_behind_a_face(importer, imported):
    package, *inner = imported.split(".")
    public = not any(name.startswith("_") for name in inner)
    return importer.split(".")[0] != package and inner != ["_api"] and not public


class Faces(Contract):
    def check(self, graph, verbose):
        found = [
            f"{importer} -> {imported}"
            for importer in sorted(graph.modules)
            for imported in sorted(graph.find_modules_directly_imported_by(importer))
            if reaches_behind_a_face(importer, imported)
        ]
        return ContractCheck(kept=not found, metadata={"imports": found})

    def render_broken_contract(self, check):
        for line in check.metadata["imports"]:
            output.print_error(f"{line}: take it from that package's _api")
