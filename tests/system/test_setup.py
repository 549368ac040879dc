# SPDX-License-Identifier: GPL-2.0
"""Choosing kernels for DKMS and the emulated host, and what a machine is told that it lacks."""

import hashlib
import os
import shutil
import subprocess

import pytest

from emu.kernel import SCRIPTS, TOP

OLD, NEW = "6.12.99+deb12", "6.12.100+deb12"
# apt ignores a suite whose list of packages is empty.
FILLER = b"Package: filler\nVersion: 1\nArchitecture: all\n"


def headers(release):
    common, kbuild = f"linux-headers-{release}-common", f"linux-kbuild-{release}"
    return {f"linux-headers-{release}-amd64": f"{common} (= 1), {kbuild}, gcc-12",
            common: "", kbuild: ""}


def image(release, suffix=""):
    return {f"linux-image-{release}-amd64{suffix}": "kmod"}


def without(packages, word):
    return {name: depends for name, depends in packages.items() if word not in name}


def write_script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


class Archive:
    """A distribution's archives in a folder, and a machine whose apt knows no others.

    The machine runs `suite`. `packages` are in Debian 12's security archive.
    """

    def __init__(self, root, packages, suite="bookworm", origin="Debian"):
        self.root = root
        for folder in "security/debs", "lists/partial", "cache", "parts", "bin":
            (root / folder).mkdir(parents=True)
        meta = {"linux-headers-6.12-amd64": f"linux-headers-{OLD}-amd64",
                "linux-image-6.12-amd64": f"linux-image-{OLD}-amd64"}
        for name, depends in {**meta, **packages}.items():
            self.build(name, depends)
        listing = subprocess.run(["dpkg-scanpackages", "debs"], cwd=root / "security", check=True,
                                 capture_output=True).stdout
        for name in {suite, "bookworm"}:
            self.publish("main", name, origin, origin, FILLER)
            self.publish("security", f"{name}-security", origin, f"{origin}-Security",
                         listing if name == "bookworm" else FILLER)
        (root / "sources.list").write_text(f"deb copy:{root}/main {suite} main\n"
                                           f"deb copy:{root}/security {suite}-security main\n")
        (root / "status").touch()
        (root / "apt.conf").write_text(f"""
            Dir::Etc::Parts "{root}/parts"; Dir::Etc::SourceParts "{root}/parts";
            Dir::Etc::SourceList "{root}/sources.list"; Dir::Cache "{root}/cache";
            Dir::State::Lists "{root}/lists"; Dir::State::Status "{root}/status";
            Dir::State::extended_states "{root}/states"; Dir::Log "{root}/cache";
            Dir::Bin::dpkg "/bin/false"; APT::Sandbox::User "root";
            Acquire::AllowInsecureRepositories "true"; APT::Get::AllowUnauthenticated "true";""")
        # This apt needs no privileges, and the real sudo would drop its configuration.
        write_script(root / "bin/sudo", 'exec "$@"')

    def publish(self, archive, suite, origin, label, listing):
        folder, index = self.root / archive / "dists" / suite, "main/binary-amd64/Packages"
        (folder / index).parent.mkdir(parents=True)
        (folder / index).write_bytes(listing)
        (folder / "Release").write_text(
            f"Origin: {origin}\nLabel: {label}\nCodename: {suite}\nComponents: main\n"
            "Architectures: amd64\nDate: Sat, 10 Jun 2023 00:00:00 UTC\n"
            f"SHA256:\n {hashlib.sha256(listing).hexdigest()} {len(listing)} {index}\n")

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
        subprocess.run(["dpkg-deb", "--nocheck", "--build", tree,
                        self.root / f"security/debs/{name}.deb"], check=True, capture_output=True)

    def run(self, *command):
        environment = {"PATH": f"{self.root}/bin:{os.environ['PATH']}",
                       "APT_CONFIG": self.root / "apt.conf", "DPKG_ADMINDIR": self.root,
                       "LPNS_CACHE": self.root / "lpns",
                       "LPNS_OS_RELEASE": self.root / "os-release"}
        return subprocess.run(command, env=environment, text=True, capture_output=True)

    def prepare(self):
        return self.run(SCRIPTS / "kernel/prepare.sh", "6.12")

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
    (tmp_path / f"security/debs/linux-kbuild-{NEW}.deb").unlink()
    assert archive.chosen_image() == f"linux-image-{OLD}-amd64"
    assert os.listdir(tmp_path / "lpns/kernels/6.12/lib/modules") == [f"{OLD}-amd64"]


def test_debian_13_gets_debian_12s_kernel(tmp_path):
    assert Archive(tmp_path, COMPLETE, "trixie").chosen_image() == f"linux-image-{OLD}-amd64"


def test_without_a_security_archive_the_error_asks_for_one(tmp_path):
    archive = Archive(tmp_path, COMPLETE, "trixie")
    (tmp_path / "sources.list").write_text(f"deb copy:{tmp_path}/main trixie main\n")
    done = archive.prepare()
    assert done.returncode == 1 and "security archive" in done.stderr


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


FOR_DEB = """gcc libc6-dev make pkg-config libblkid-dev libjson-c-dev libnvme-dev liburing-dev
    libdevmapper-dev uuid-dev zlib1g-dev build-essential debhelper dh-dkms
    python3-docutils""".split()
SYSTEMS = {"Debian 13": ("trixie", "Debian"), "Debian 11": ("bullseye", "Debian"),
           "Ubuntu 24.04": ("noble", "Ubuntu")}


def machine(root, system, installed=(), provided=()):
    """Its archive offers none of the packages that lpns needs."""
    archive = Archive(root, {}, *SYSTEMS[system])
    name, version = system.lower().split()
    (root / "os-release").write_text(f'ID={name}\nVERSION_ID="{version}"\nPRETTY_NAME="{system}"\n')
    entries = [f"Package: {package}" for package in installed]
    entries += [f"Package: new-{package}\nProvides: other, {package} (= 1)" for package in provided]
    (root / "status").write_text("".join(
        f"{entry}\nStatus: install ok installed\nVersion: 1\nArchitecture: all\n"
        "Maintainer: none\nDescription: none\n\n" for entry in entries))
    return archive


def refusal(archive, job):
    done = archive.run(SCRIPTS / "deps.sh", job)
    assert done.returncode == 1, done.stderr
    return done.stderr


@pytest.mark.parametrize("target, package", [("demo", "nbdkit"), ("test", "nvme-cli"),
                                             ("deb", "debhelper")])
def test_without_apt_a_target_names_the_programs_and_packages_that_it_needs(tmp_path, target,
                                                                            package):
    for program in "awk", "dirname", "find", "make", "nproc", "uname":
        (tmp_path / program).symlink_to(shutil.which(program))
    (tmp_path / "os-release").write_text('ID=fedora\nPRETTY_NAME="Fedora Linux 42"\n')
    done = subprocess.run(["make", "-s", "-C", TOP, target], text=True, capture_output=True,
                          env={"PATH": str(tmp_path), "HOME": tmp_path,
                               "LPNS_OS_RELEASE": tmp_path / "os-release"})
    cause, packages, advice, _ = done.stderr.splitlines()
    assert done.returncode and cause.endswith("Fedora Linux 42 lacks: apt-get dpkg-query")
    assert packages.split().count(package) == packages.split().count("gcc") == 1
    assert "Debian 12 or 13" in advice


@pytest.mark.parametrize("job", ["demo", "test"])
def test_without_debians_archive_the_emulated_host_is_refused_before_any_install(tmp_path, job):
    said = refusal(machine(tmp_path, "Ubuntu 24.04", installed=["fio"]), job)
    assert "Debian's archive, and Ubuntu 24.04 uses no mirror of it" in said
    assert "nbdkit" in said.split() and "fio" not in said.split()
    assert "Debian 12 or 13" in said and "installing" not in said


def test_a_derivative_that_has_the_packages_may_build_ours(tmp_path):
    archive = machine(tmp_path, "Ubuntu 24.04", installed=FOR_DEB[1:], provided=FOR_DEB[:1])
    done = archive.run(SCRIPTS / "deps.sh", "deb")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("system, advice", [("Ubuntu 24.04", "Use Debian 12 or 13"),
                                            ("Debian 13", "Check apt's sources")])
def test_a_package_that_apt_does_not_offer_is_named(tmp_path, system, advice):
    said = refusal(machine(tmp_path, system, installed=set(FOR_DEB) - {"dh-dkms"}), "deb")
    assert f"does not offer on {system}: dh-dkms\n" in said and advice in said


def test_another_release_of_debian_is_tried_with_a_warning(tmp_path):
    said = refusal(machine(tmp_path, "Debian 11", installed=FOR_DEB), "demo")
    assert "tested on Debian 12 and 13, not on Debian 11" in said
    assert "gcc-12" in said.split("does not offer on Debian 11:")[1].split()


def test_another_architecture_is_refused(tmp_path):
    archive = machine(tmp_path, "Debian 13")
    write_script(tmp_path / "bin/dpkg", "echo arm64")
    assert "needs an amd64 machine, and this one is arm64" in refusal(archive, "demo")


def test_the_tests_of_installing_ask_for_debian_12(tmp_path):
    assert "needs Debian 12:" in refusal(machine(tmp_path, "Debian 13"), "install")
