site_name: bscs-sweep
site_dir: build/site
use_directory_urls: false
exclude_docs: redraw.py
theme:
  name: readthedocs
  highlightjs: false  # It would be loaded from the network.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc
  - tables
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
nav:
  - index.md
  - Studies: [config.md, formulas.md, bottlenecks.md, variants.md, tables.md, variables.md, daily.md, profiles.md, drivers.md, simulation.md, sensitivity.md, sizing.md, electricity.md]
  - Results: [results.md, figures.md, store.md, clusters.md, gpus.md]
  - Worked studies: [paper.md, stations.md]
  - Reference: [reference.md, api.md, limits.md, performance.md]
  - How it works: [model.md, method.md, architecture.md]
