"""A contract for import-linter: a package is entered through its ``__init__.py`` alone."""

from importlinter import Contract, ContractCheck, output


class EnteredThroughInit(Contract):
    def check(self, graph, verbose):
        broken = []
        for imported in graph.modules:
            package = imported.rpartition(".")[0]
            for importer in graph.find_modules_that_directly_import(imported):
                if graph.find_children(imported) or f"{importer}.".startswith(f"{package}."):
                    continue
                for line in graph.get_import_details(importer=importer, imported=imported):
                    # mypy --strict then sees to it that the package exports the name.
                    if not line["line_contents"].startswith(f"from {package} import "):
                        broken.append(f"{importer}:{line['line_number']} imports {imported}")
        return ContractCheck(kept=not broken, metadata={"broken": sorted(broken)})

    def render_broken_contract(self, check):
        for line in check.metadata["broken"]:
            output.print_error(line)
