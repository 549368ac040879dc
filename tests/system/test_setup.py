# SPDX-License-Identifier: GPL-2.0
"""Choosing kernels: for DKMS, and for the emulated host from an archive in mid-update."""

import os
import subprocess

import pytest

from emu.kernel import SCRIPTS, TOP

OLD, NEW = "6.12.99+deb12", "6.12.100+deb12"


def headers(release):
    common, kbuild = f"linux-headers-{release}-common", f"linux-kbuild-{release}"
    return {f"linux-headers-{release}-amd64": f"{common} (= 1), {kbuild}, gcc-12",
            common: "", kbuild: ""}


def image(release, suffix=""):
    return {f"linux-image-{release}-amd64{suffix}": "kmod"}


def without(packages, word):
    return {name: depends for name, depends in packages.items() if word not in name}


class Archive:
    """A Debian archive in a folder, and an apt that knows no other."""

    def __init__(self, root, packages):
        self.root = root
        for folder in "debs", "lists/partial", "cache", "parts", "bin":
            (root / folder).mkdir(parents=True)
        meta = {"linux-headers-6.12-amd64": f"linux-headers-{OLD}-amd64",
                "linux-image-6.12-amd64": f"linux-image-{OLD}-amd64"}
        for name, depends in {**meta, **packages}.items():
            self.build(name, depends)
        (root / "debs/Packages").write_bytes(
            subprocess.run(["dpkg-scanpackages", "."], cwd=root / "debs", check=True,
                           capture_output=True).stdout)
        (root / "sources.list").write_text(f"deb [trusted=yes] copy:{root}/debs ./\n")
        (root / "status").touch()
        (root / "apt.conf").write_text(f"""
            Dir::Etc::Parts "{root}/parts"; Dir::Etc::SourceParts "{root}/parts";
            Dir::Etc::SourceList "{root}/sources.list"; Dir::Cache "{root}/cache";
            Dir::State::Lists "{root}/lists"; Dir::State::Status "{root}/status";
            APT::Sandbox::User "root";""")
        # This apt needs no privileges, and the real sudo would drop its configuration.
        (root / "bin/sudo").write_text('#!/bin/sh\nexec "$@"\n')
        (root / "bin/sudo").chmod(0o755)

    def build(self, name, depends):
        tree = self.root / "trees" / name
        files = {"DEBIAN/control": f"Package: {name}\nVersion: 1\nArchitecture: all\n"
                 "Maintainer: none\nDescription: none\n" + f"Depends: {depends}\n" * bool(depends)}
        if name.startswith("linux-headers"):
            files[f"usr/src/{name}/Makefile"] = ""
        if name.startswith("linux-image") and depends == "kmod":
            release = name.removeprefix("linux-image-").removesuffix("-unsigned")
            files |= {f"boot/vmlinuz-{release}": name, f"lib/modules/{release}/modules.order": ""}
        if name.startswith("linux-binary"):
            release = name.removeprefix("linux-binary-").removeprefix("unsigned-")
            files[f"lib/modules/{release}/vmlinuz{'.unsigned' * ('unsigned' in name)}"] = name
        for path, text in files.items():
            (tree / path).parent.mkdir(parents=True, exist_ok=True)
            (tree / path).write_text(text)
        subprocess.run(["dpkg-deb", "--nocheck", "--build", tree, self.root / f"debs/{name}.deb"],
                       check=True, capture_output=True)

    def prepare(self):
        environment = {"PATH": f"{self.root}/bin:{os.environ['PATH']}",
                       "APT_CONFIG": self.root / "apt.conf", "LPNS_CACHE": self.root / "lpns"}
        return subprocess.run([SCRIPTS / "kernel/prepare.sh", "6.12"], env=environment, text=True,
                              capture_output=True)

    def chosen_image(self):
        done = self.prepare()
        assert done.returncode == 0, done.stderr
        assert (self.root / "lpns/kernels/6.12/build/Makefile").exists()
        return (self.root / "lpns/kernels/6.12/vmlinuz").read_text()


COMPLETE = image(OLD) | headers(OLD)
CHOICES = {
    "the meta-packages name headers that are gone":
        (image(OLD) | headers(NEW) | image(NEW, "-unsigned"), f"{NEW}-amd64-unsigned"),
    "the signed image has come":
        (COMPLETE | headers(NEW) | image(NEW, "-unsigned") | image(NEW), f"{NEW}-amd64"),
    "the new release has no image": (COMPLETE | headers(NEW), f"{OLD}-amd64"),
    "the new release has no headers": (COMPLETE | image(NEW), f"{OLD}-amd64"),
    "the new release has no common headers":
        (COMPLETE | image(NEW) | without(headers(NEW), "common"), f"{OLD}-amd64"),
    "another flavour or series is newer":
        (COMPLETE | image(f"{NEW}-rt") | headers(f"{NEW}-rt") | image("6.120.1+deb12") |
         headers("6.120.1+deb12"), f"{OLD}-amd64"),
}


@pytest.mark.parametrize("state", CHOICES)
def test_the_newest_complete_release_is_chosen(tmp_path, state):
    packages, wanted = CHOICES[state]
    assert Archive(tmp_path, packages).chosen_image() == f"linux-image-{wanted}"


def test_a_release_that_is_listed_but_not_served_is_passed_over(tmp_path):
    archive = Archive(tmp_path, COMPLETE | image(NEW) | headers(NEW))
    (tmp_path / f"debs/linux-kbuild-{NEW}.deb").unlink()
    assert archive.chosen_image() == f"linux-image-{OLD}-amd64"
    assert os.listdir(tmp_path / "lpns/kernels/6.12/lib/modules") == [f"{OLD}-amd64"]


def in_parts(release):
    """A release whose image, modules and configuration have a package each."""
    base = f"linux-base-{release}-amd64"
    packages = headers(release) | image(release) | {
        f"linux-{part}-{release}-amd64": "" for part in ("base", "binary", "modules")}
    packages[f"linux-headers-{release}-amd64"] += f", {base} (= 1)"
    return packages


@pytest.mark.parametrize("missing, wanted", [
    ("nothing", "7.3.10"), ("linux-binary", "7.3.9"), ("linux-modules", "7.3.9"),
    ("linux-base", "7.3.9")])
def test_a_release_in_parts_is_chosen_only_with_all_of_them(missing, wanted):
    packages = in_parts("7.3.9") | without(in_parts("7.3.10"), missing)
    listing = "".join(f"Package: {name}\nDepends: {depends}\n\n"
                      for name, depends in packages.items())
    lines = subprocess.check_output([SCRIPTS / "kernel/releases.sh", "7.3"], input=listing,
                                    text=True).splitlines()
    assert set(lines[0].split()) == set(without(in_parts(wanted), "linux-image"))


@pytest.mark.parametrize("binary", ["linux-binary", "linux-binary-unsigned"])
def test_the_image_of_a_release_in_parts_is_found(tmp_path, binary):
    name = f"{binary}-{NEW}-amd64"
    packages = without(in_parts(NEW), "linux-binary") | {name: ""}
    assert Archive(tmp_path, packages).chosen_image() == name


def test_with_no_complete_release_the_error_says_what_is_missing(tmp_path):
    done = Archive(tmp_path, image(OLD) | headers(NEW)).prepare()
    assert done.returncode == 1 and "with both headers and an image" in done.stderr


@pytest.mark.parametrize("release, arch, reason", [
    *((release, "x86_64", "") for release in (
        "6.1.0-59-amd64", "6.2.16-20-pve", "6.8.0-45-generic", "6.11.11-2-pve",
        "6.12.99+deb12-amd64", "7.3.4+deb13-amd64", "10.0.1")),
    ("5.15.0-122-generic", "x86_64", "6.1 or later"),
    ("6.0.0-6-amd64", "x86_64", "6.1 or later"),
    ("6.12.99+deb13-arm64", "aarch64", "only on x86_64")])
def test_dkms_builds_for_a_kernel_or_says_why_not(release, arch, reason):
    done = subprocess.run(
        ["bash", "-c", ". packaging/dkms.conf; "
         "[[ $kernelver =~ $BUILD_EXCLUSIVE_KERNEL && $arch =~ $BUILD_EXCLUSIVE_ARCH ]]"],
        cwd=TOP, env={"kernelver": release, "arch": arch}, text=True, capture_output=True)
    assert (done.returncode == 0) == (done.stderr == "") == (reason == "")
    assert reason in done.stderr
