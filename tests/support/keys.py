"""Keys files, and clients that hold a key from one."""

import json

import httpx


def secret_of(name):
    return f"secret-of-{name}"


def write_keys(path, keys):
    """`keys` gives each name its role, and then any pools that it is limited to."""
    lines = ["[keys]"]
    for name, (role, *pools) in keys.items():
        lines += [f"[keys.{name}]", f'key = "{secret_of(name)}"', f'role = "{role}"']
        lines += [f"pools = {json.dumps(pools)}"] * bool(pools)
    path.write_text("\n".join(lines))
    return path


def holding(name, server):
    headers = {"Authorization": f"Bearer {secret_of(name)}"}
    # Without certificates to load, a client is quick to make, and it keeps no connection open.
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.Client(
        base_url=server.url, headers=headers, timeout=60, verify=False, limits=limits
    )
