"""The manifests as `kubectl apply` would send them, after the documented first step."""

import shutil

import yaml

from tests.deploy.tools import DEPLOY, program, run


def prepare(folder):
    """Copy the manifests into `folder`, and make their certificates."""
    shutil.copytree(
        DEPLOY / "kubernetes", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("certs")
    )
    run("dsgt", "certs", folder / "certs", "--agent", "agent-*")


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def render(folder):
    """Each resource under its kind and its name, less the hash that Kustomize appends."""
    resources = yaml.safe_load_all(run(program("kubectl"), "kustomize", folder))
    return {(each["kind"], each["metadata"]["name"].split("-")[0]): each for each in resources}


def pod(resources, job):
    return resources["Job", job]["spec"]["template"]["spec"]
