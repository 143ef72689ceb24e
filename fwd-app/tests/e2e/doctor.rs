//! Tests `pwfwd doctor` on mock trees of /sys, /proc and /dev.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::support::{Lab, Outcome, pwfwd, run};

const NIC: &str = "sys/bus/pci/devices/0000:3b:00.0";
const PAGES: &str = "hugepages/hugepages-2048kB";
const CONFIG: &str =
    "dataplane: { lcores: 3 }\nports: [{ name: core0, dpdk: '3b:00.0', address: 192.0.2.1/30 }]";

/// A mock host that is ready for `CONFIG`. It has two NUMA nodes, each with two cores of two threads.
struct Server(TempDir);

impl Server {
    fn new() -> Self {
        let server = Self(TempDir::new().unwrap());
        for (node, cpus) in [(0, "0-1,4-5"), (1, "2-3,6-7")] {
            server.write(&format!("sys/devices/system/node/node{node}/cpulist"), cpus);
            server.pages(&format!("sys/devices/system/node/node{node}"), 512, 512);
        }
        server.pages("sys/kernel/mm", 1024, 1024);
        for cpu in 0..8 {
            let (folder, core) = (format!("sys/devices/system/cpu/cpu{cpu}"), cpu % 4);
            server.write(&format!("{folder}/node{}", core / 2), "");
            server.write(&format!("{folder}/topology/thread_siblings_list"), &format!("{core},{}", core + 4));
        }
        for (path, text) in [
            ("sys/devices/system/cpu/online", "0-7"),
            ("sys/devices/system/cpu/isolated", "3,7"),
            ("sys/class/iommu/dmar0", ""),
            ("sys/kernel/iommu_groups/42/devices/0000:3b:00.0", ""),
            (&format!("{NIC}/class"), "0x020000"),
            (&format!("{NIC}/numa_node"), "1"),
            ("proc/cpuinfo", "vendor_id\t: GenuineIntel"),
            ("proc/self/status", "CapEff:\t000001ffffffffff\nCpus_allowed_list:\t0-2,4-6"),
            ("proc/self/limits", "Max locked memory         8388608              8388608              bytes"),
            ("dev/vfio/42", ""),
            ("dev/net/tun", ""),
            ("pe.yaml", CONFIG),
        ] {
            server.write(path, text);
        }
        server.link(&format!("{NIC}/driver"), "vfio-pci");
        server.link(&format!("{NIC}/iommu_group"), "../../../../kernel/iommu_groups/42");
        server
    }

    fn path(&self, path: &str) -> PathBuf {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    fn write(&self, path: &str, text: &str) -> &Self {
        fs::write(self.path(path), format!("{text}\n")).unwrap();
        self
    }

    fn remove(&self, path: &str) -> &Self {
        fs::remove_file(self.path(path)).unwrap();
        self
    }

    fn link(&self, path: &str, target: &str) -> &Self {
        let _ = fs::remove_file(self.path(path));
        symlink(target, self.path(path)).unwrap();
        self
    }

    fn pages(&self, folder: &str, reserved: u32, free: u32) -> &Self {
        self.write(&format!("{folder}/{PAGES}/nr_hugepages"), &reserved.to_string());
        self.write(&format!("{folder}/{PAGES}/free_hugepages"), &free.to_string())
    }

    fn examine(&self) -> Outcome {
        pwfwd(&[
            "doctor",
            "--root",
            self.0.path().to_str().unwrap(),
            "-c",
            self.path("pe.yaml").to_str().unwrap(),
        ])
    }

    /// Checks the exit status, that one finding alone is not `ok`, and its words. Returns the report.
    #[track_caller]
    fn finds(&self, status: i32, words: &[&str]) -> String {
        let Outcome { status: actual, stdout, stderr, .. } = self.examine();
        let faults = stdout.lines().filter(|line| line.starts_with("warn") || line.starts_with("FAIL"));
        assert_eq!((actual, faults.count()), (Some(status), 1), "{stdout}{stderr}");
        words.iter().for_each(|word| assert!(stdout.contains(word), "{word:?} is missing from:\n{stdout}"));
        stdout
    }
}

fn fix_in(report: &str) -> &str {
    report.lines().find_map(|line| line.trim_start().strip_prefix("$ ")).unwrap()
}

#[test]
fn a_prepared_server_is_ready() {
    let report = Server::new().examine().success();
    assert!(report.ends_with("This host is ready.\n"), "{report}");
}

#[test]
fn the_fix_for_hugepages_gives_enough_and_keeps_those_of_others() {
    let server = Server::new();
    let report = server.pages("sys/kernel/mm", 100, 1).finds(1, &["FAIL  hugepages", "2 MiB are free"]);
    let (count, file) = fix_in(&report).strip_prefix("echo ").unwrap().split_once(" >").unwrap();
    assert_eq!(file, format!("/sys/kernel/mm/{PAGES}/nr_hugepages"));
    let count: u32 = count.parse().unwrap();
    server.pages("sys/kernel/mm", count, count - 99).examine().success();
    server.pages("sys/kernel/mm", count, count - 100).finds(1, &["FAIL  hugepages"]);
    server.write("sys/kernel/mm/hugepages/hugepages-1048576kB/free_hugepages", "1").examine().success();
}

#[test]
fn vfio_needs_an_iommu_and_mellanox_does_not() {
    let server = Server::new();
    server
        .remove("sys/class/iommu/dmar0")
        .finds(1, &["FAIL  iommu", "intel_iommu=on iommu=pt", "update-grub"]);
    server.write("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y").finds(0, &["warn  iommu"]);
    server.link(&format!("{NIC}/driver"), "mlx5_core").finds(1, &["$ modprobe ib_uverbs"]);
    assert!(server.write("dev/infiniband/uverbs0", "").examine().success().contains("is ready"));
}

#[test]
fn a_nic_and_its_group_must_be_taken_from_linux() {
    let server = Server::new();
    server.link(&format!("{NIC}/driver"), "ixgbe");
    server
        .finds(1, &["bound to ixgbe", "$ modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci 0000:3b:00.0"]);
    server
        .link(&format!("{NIC}/driver"), "vfio-pci")
        .write("sys/kernel/iommu_groups/42/devices/0000:3b:00.1", "");
    server
        .link("sys/bus/pci/devices/0000:3b:00.1/driver", "ixgbe")
        .finds(1, &["set-override 0000:3b:00.1 vfio-pci"]);
    server.write("pe.yaml", &CONFIG.replace("3b:", "3c:")).finds(1, &["no PCI device 0000:3c:00.0"]);
}

#[test]
fn a_nic_wants_its_worker_and_its_memory_on_its_own_node() {
    Server::new().write(&format!("{NIC}/numa_node"), "0").finds(0, &["warn  numa", "from 0-1,4-5"]);
    let fix = format!(">/sys/devices/system/node/node1/{PAGES}/nr_hugepages");
    Server::new().pages("sys/devices/system/node/node1", 0, 0).finds(0, &["warn  numa", &fix]);
}

#[test]
fn workers_want_whole_isolated_cores() {
    let server = Server::new();
    let with_lcores =
        |lcores| server.write("pe.yaml", &CONFIG.replace("lcores: 3", &format!("lcores: {lcores}")));
    with_lcores("2").finds(0, &["CPUs 2,6", "isolcpus=2-3,6-7 nohz_full=2-3,6-7 rcu_nocbs=2-3,6-7"]);
    with_lcores("[3, 7]").finds(0, &["CPUs 3,7 are threads of one core"]);
    with_lcores("[]").finds(0, &["set `dataplane.lcores` from 3,7"]);
    with_lcores("9").finds(1, &["there is no CPU 9", "0-7"]);
}

#[test]
fn missing_rights_and_devices_are_named() {
    let powerless = "CapEff:\t0000000000001000\nCpus_allowed_list:\t0-7";
    let words = ["lacks cap_ipc_lock;", "$ setcap cap_net_admin,cap_ipc_lock+ep "];
    Server::new().write("proc/self/status", powerless).finds(1, &words);
    Server::new().remove("dev/net/tun").finds(1, &["$ modprobe tun"]);
    Server::new().remove("dev/vfio/42").finds(1, &["/dev/vfio/42"]);
}

#[test]
fn a_path_stays_one_word_in_its_fix() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("user");
    for tty in ["/dev/it's $(echo a) `b`; \"c\" *", "/dev/a\u{202e}b"] {
        let server = Server::new();
        let port = json!({"name": "a\x1b[2J\nb", "link": "hdlc", "serial": {"device": tty}});
        server.write(&tty[1..], "").write("pe.yaml", &json!({"ports": [port]}).to_string());
        let mut command = namespace.pwfwd_as_nobody(server.0.path());
        let report = run(command.args(["doctor", "--root", ".", "-c", "pe.yaml"])).stdout;
        assert!(!report.contains(['\x1b', '\u{202e}']), "{report}");
        let echoed = format!("setfacl() {{ printf '%s\\n' \"$@\"; }}; {}", fix_in(&report));
        assert_eq!(
            run(Command::new("sh").args(["-c", &echoed])).success(),
            format!("-m\nu:65534:rw\n--\n{tty}\n")
        );
    }
}

#[test]
fn without_a_configuration_it_describes_the_host_and_only_warns() {
    let describe = |root: &TempDir| pwfwd(&["doctor", "--root", root.path().to_str().unwrap()]).success();
    let report = describe(&Server::new().0);
    assert!(report.contains("0000:3b:00.0 is bound to vfio-pci, on node 1"), "{report}");
    assert!(
        report.contains("node 1 has CPUs 2-3,6-7 and 1024 MiB") && report.contains("is ready"),
        "{report}"
    );
    assert!(describe(&TempDir::new().unwrap()).contains("with 4 warnings"));
    assert!(pwfwd(&["doctor"]).success().contains(" permissions "));
    pwfwd(&["doctor", "-c", "/nonesuch"]).expect(2, &["cannot read"]);
}
