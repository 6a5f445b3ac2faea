//! The limit that the command takes from the machine.

#![cfg(target_os = "linux")]

use std::process::Command;

use super::golden::{folder, refused};

/// Lays files over what a process sees of its cgroups: `jobs/ours` has no limit, and `jobs` has one.
/// The mounts are private to that process, and no real cgroup changes.
const MOCK_CGROUPS: &str = r#"
set -e
mkdir -p groups/jobs/ours
for group in groups groups/jobs groups/jobs/ours; do
    echo max > $group/memory.max
    echo 0 > $group/memory.current
    echo "anon 0" > $group/memory.stat
done
echo 15000000 > groups/jobs/memory.max
echo 0::/jobs/ours > cgroup
echo "1 0 0:1 / $PWD/groups rw - cgroup2 cgroup2 rw" > mountinfo
mount -n --bind cgroup /proc/$$/cgroup
mount -n --bind mountinfo /proc/$$/mountinfo
exec "$@"
"#;

#[test]
fn a_limit_on_a_parent_cgroup_counts() {
    let folder = folder();
    let within_mock = |program: &str| {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", MOCK_CGROUPS, "sh", program]);
        command.current_dir(folder.path());
        command
    };
    if !within_mock("true").status().is_ok_and(|status| status.success()) {
        return eprintln!("skipped: this user cannot have a mount namespace");
    }
    let mut command = within_mock(env!("CARGO_BIN_EXE_slotwise"));
    refused(command.args(["run", "tiny.circuit", "inputs.json"]), "15.0 MB");
}
