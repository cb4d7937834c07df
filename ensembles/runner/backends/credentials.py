"""Only the driver touches the store, so nothing that it starts inherits the store's keys."""

import os


def credential_names() -> list[str]:
    return sorted(name for name in os.environ if name.startswith(("AWS_", "FSSPEC_")))


def environment_without_credentials() -> dict[str, str]:
    secret = set(credential_names())
    return {name: value for name, value in os.environ.items() if name not in secret}
