site_name: bathtub-ocp
site_description: Plan who should leave when, so that an evacuation does not jam.
# Pages link to each other's files, so that the site opens from a folder as well as from a server.
use_directory_urls: false

theme:
  name: material
  # The default fonts would come from the network.
  font: false
  palette:
    primary: custom
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]

hooks: [tools/site_changelog.py, tools/site_equations.py, tools/site_reference.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3

validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

nav:
  - Start:
      - Overview: index.md
      - For planners: planners.md
      - For researchers: researchers.md
  - Planning:
      - Tutorial: tutorial.md
      - The local page: app.md
      - The report: report.md
      - When to trust it: trust.md
      - Building a case: maps.md
      - Map files: map-files.md
      - Streets: streets.md
      - Closures and hazards: events.md
      - Buses, refuges and engines: buses.md
      - Measures: measures.md
      - The evacuation study: studies.md
      - On the day: on-the-day.md
  - Research:
      - The model: model.md
      - Linked reservoirs: linked.md
      - The solver: solver.md
      - Orders on streets: orders.md
      - Shapes and floods: shapes.md
      - Your own objectives: extending.md
      - Back ends: backends.md
      - Tools for research: tools.md
      - Closed-loop control: mpc.md
  - Evidence:
      - Validation: validation.md
      - Testing the theory: theory.md
      - The Amager study: amager.md
      - Performance: performance.md
  - Reference:
      - Commands: commands.md
      - The case file: case-file.md
      - Files: files.md
      - Python API: api.md
      - Architecture: architecture.md
      - Changelog: changelog.md
