site_name: hypnolab
site_description: Reference implementations of five papers on automatic sleep staging
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  *.dot
  __pycache__/

theme:
  name: material
  font: false # it would come from the network
  palette: { primary: indigo }
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

extra:
  polyfills: [iframe-worker.js] # ours; without one of this name, the offline plugin loads one from the network

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["docs/site_hooks.py:DoctestsAsCode"]
            preload_modules: [experiments, preprocessing, keras_models]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 80
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false }
            filters: ["!^_", "!^(build|call|get_config|from_config|compute_.*)$"]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - Overview: index.md
      - install.md
      - tutorial.md
      - faq.md
  - Run a paper:
      - command-line.md
      - The five core papers:
          - papers/phan2018_cnn.md
          - papers/phan2018_arnn.md
          - papers/lekah_seq2seq.md
          - papers/giri2016_dbn_lstm.md
          - papers/moradi2021_wvd.md
      - Baselines and our own network:
          - papers/deepsleepnet.md
          - papers/tinysleepnet.md
          - papers/seqsleepnet.md
          - papers/usleep.md
          - papers/sleeptransformer.md
          - papers/context_net.md
      - change-a-layer.md
      - performance.md
      - cluster.md
  - Test your own model:
      - own-model.md
      - study.md
      - layers.md
      - add-a-paper.md
  - Evaluate:
      - scores.md
      - comparing.md
      - evaluating.md
      - agreement.md
  - Stage your nights:
      - staging.md
      - review.md
      - statistics.md
      - adapting.md
      - model-card.md
  - Files and data:
      - recordings.md
      - hypnograms.md
      - datasets.md
      - data.md
      - folders.md
  - Notebooks:
      - notebooks/1-filter-bank.md
      - notebooks/2-one-max-cnn.md
      - notebooks/3-attention.md
      - notebooks/4-dbn-hmm-lstm.md
      - notebooks/5-wigner-ville-nca.md
      - notebooks/6-results-and-staging.md
      - notebooks/7-your-own-model.md
      - notebooks/8-sleeptransformer-attention.md
  - Reference:
      - python.md
      - reference/hypnolab.md
      - reference/preprocessing.md
      - reference/keras_models.layers.md
      - reference/keras_models.networks.md
      - reference/keras_models.heads.md
  - For developers:
      - architecture.md
      - contributing.md
