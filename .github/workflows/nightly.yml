name: Nightly

on:
  schedule:
    - cron: "30 2 * * *"
  workflow_dispatch:

permissions:
  contents: read
  actions: read

# Each night adds to the history of the one before.
concurrency: nightly

jobs:
  exponents:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
          cache: pip
      - run: pip install .

      # The history is handed on as an artifact, which outlasts a cache. If it cannot be fetched
      # the job stops, so a shorter history never takes its place.
      - name: Fetch the history
        id: history
        shell: bash
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          run=$(gh api "repos/$GITHUB_REPOSITORY/actions/artifacts?name=nightly-history" --jq '
            [.artifacts[] | select(.expired | not) | .workflow_run
             | select(.head_branch == env.GITHUB_REF_NAME and .head_repository_id == .repository_id)
             | .id] | max // empty')
          if [ -n "$run" ]; then
            gh run download "$run" --name nightly-history --dir "$RUNNER_TEMP/history"
          fi

      - run: ecosweep nightly --history "$RUNNER_TEMP/history"

      - name: Keep the history, a failed night's too
        if: always() && steps.history.outcome == 'success'
        uses: actions/upload-artifact@v7
        with:
          name: nightly-history
          path: ${{ runner.temp }}/history
          overwrite: true
          retention-days: 90

  inference:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
      - run: make acceptance
