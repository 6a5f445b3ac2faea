//! The commands of `docs/tutorial.md` run in order, and print what the page shows.

use std::fs;

use super::harness::{Service, repository, slotwise};

const ADDRESS: &str = "127.0.0.1:8750";

#[test]
fn the_tutorial_works_as_it_is_written() {
    let page = fs::read_to_string(repository().join("docs/tutorial.md")).unwrap();
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    std::os::unix::fs::symlink(repository().join("models"), folder.join("models")).unwrap();
    let (mut service, mut printed, mut shown) = (None, String::new(), 0);
    for block in page.split("```").skip(1).step_by(2) {
        let (language, lines) = block.split_once('\n').unwrap();
        for line in lines.lines() {
            match (language, line.strip_prefix("slotwise ")) {
                ("sh", Some(arguments)) => {
                    printed = match arguments.strip_prefix("serve ") {
                        Some(circuit) => {
                            service = Some(Service::start(&folder.join(circuit), ""));
                            String::new()
                        }
                        None => {
                            let address = service.as_ref().map_or(ADDRESS, |it| &it.address);
                            let output = slotwise(folder, &arguments.replace(ADDRESS, address))
                                .output()
                                .unwrap();
                            let stderr = String::from_utf8_lossy(&output.stderr);
                            assert!(output.status.success(), "{line}\n{stderr}");
                            String::from_utf8(output.stdout).unwrap()
                        }
                    }
                }
                ("sh", None) => assert!(line.contains(" install "), "{line} cannot be run here"),
                // The page puts … for what differs from one machine or run to the next.
                ("text", _) => {
                    let is_shown = |found: &str| line.split('…').all(|part| found.contains(part));
                    assert!(printed.lines().any(is_shown), "{line} is not in\n{printed}");
                    shown += 1;
                }
                _ => {}
            }
        }
    }
    assert!(service.is_some() && shown > 0);
}
