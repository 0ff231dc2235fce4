site_name: jaxmort
site_description: Model and forecast human mortality on JAX
use_directory_urls: false
theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [content.code.copy, navigation.sections, navigation.footer]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Shared arguments are added to the docstrings on import, so those must be inspected.
            force_inspection: true
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warnings: false, returns_named_value: false, returns_multiple_items: false }
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
nav:
  - index.md
  - Worked analyses:
      - analyses/first-forecast.md
      - analyses/shift-and-compression.md
      - analyses/annuity.md
      - analyses/small-area.md
      - analyses/calibration.md
      - analyses/excess.md
  - Guides:
      - data.md
      - models.md
      - forecasting.md
      - coherent.md
      - totals.md
      - small-areas.md
      - actuarial.md
      - gradients.md
      - building-blocks.md
      - calibration.md
      - results.md
      - scaling.md
  - Methods:
      - laws.md
      - delay.md
      - lee-carter.md
      - cohort-models.md
      - stad.md
      - three-components.md
  - Evidence: [ensemble.md, league.md, validation.md, papers.md, paper-tables.md, benchmarks.md]
  - Reference: [api.md, reference.md, catalogue.md, from-r.md]
