site_name: physmark
site_description: Physical watermarking against replay attacks on control loops
site_dir: build/site
use_directory_urls: false # so that the built pages also open as files
exclude_docs: |
  site/*
  !site/style.css

theme:
  name: material
  font: false # the site loads nothing from the network
  icon:
    logo: material/waveform
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
    - toc.follow
extra_css: [site/style.css]

nav:
  - Overview: index.md # README.md, by way of site/repository_files.py
  - Tutorial: tutorial.md
  - How to:
      - learner.md
      - guard.md
      - guard-settings.md
      - step-test.md
      - opcua.md
      - audit.md
      - simulation.md
      - studies.md
      - large-plants.md
      - comparing.md
      - embedding.md
      - c-and-fmi.md
      - microcontroller.md
  - Methods:
      - paper.md
      - learner-method.md
      - guard-method.md
      - security.md
      - audit-method.md
  - Measurements:
      - protection.md
      - ranking.md
      - performance.md
  - Reference:
      - api.md
      - reference-guard.md
      - reference-learner.md
      - reference-plants.md
      - reference-simulation.md
      - reference-audit.md
      - guard-reference.md
      - commands.md
      - glossary.md
      - Changelog: repository/CHANGELOG.md
  - For maintainers:
      - Contributing: repository/CONTRIBUTING.md
      - architecture.md
      - checkpoint-format.md
not_in_nav: repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/site/repository_files.py
  - docs/site/equations.py
  - docs/site/command_help.py

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as GitHub's

plugins:
  - search:
      separator: '[\s\-.,:()`]+' # so that a search for "pause" finds Guard.pause
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false
            extensions: [docs/site/public_api.py]
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            group_by_category: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false
