# The manual's site, which Zensical builds.
site_name: dactor-pdes
site_description: Parallel discrete-event simulation for Python, on Dask
site_dir: build/site
dev_addr: 127.0.0.1:8000
use_directory_urls: false
strict: true
exclude_docs: |
  site/*
  !site/*.css
extra_css: [site/style.css]

theme:
  icon: {logo: lucide/network}
  font: false  # The site asks the network for nothing.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - docs.site.pages:SitePages
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_named_value: false}
            extensions: [docs/site/examples.py]
            filters: ["!^_", "!^on__"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_attribute_values: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/porting.md
      - guides/compile-errors.md
      - guides/splitting.md
      - guides/slow-runs.md
      - guides/large-models.md
      - guides/ssh-and-kubernetes.md
      - guides/decisions.md
  - Concepts:
      - concepts/events.md
      - concepts/supersteps.md
      - concepts/lookahead.md
      - concepts/rollback.md
      - concepts/one-answer.md
  - Topics:
      - modelling.md
      - processes.md
      - compiled.md
      - simpy.md
      - running.md
      - results.md
      - steering.md
      - experiments.md
      - long-runs.md
      - clusters.md
      - protocols.md
      - workloads.md
      - input-files.md
  - Reference:
      - All that is public: reference.md
      - api/models.md
      - api/processes.md
      - api/runs.md
      - api/sweeps.md
      - api/command.md
      - formats.md
      - upgrading.md
  - The project:
      - benchmarks.md
      - architecture.md
      - compiler.md
