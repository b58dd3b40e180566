"""import-linter holds the order of the folders. This holds the modules inside them."""

import graphlib

import grimp


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too, since that is how a circle usually hides."""
    graph = grimp.build_graph(
        "sweep", "kernels", exclude_type_checking_imports=True, cache_dir=None
    )
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    # If there is a circle, this raises an error that lists its modules.
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("sweep.backends.cpu") < order.index("sweep.backends.choice")
