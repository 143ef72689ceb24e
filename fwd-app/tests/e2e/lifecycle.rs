//! Tests starting and stopping a PE, as root and as an ordinary user.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use nix::fcntl::OFlag;
use nix::sys::signal::Signal;
use nix::sys::stat::Mode;

use crate::support::{
    Customer, Daemon, Lab, Namespace, PWFWD, Pair, Side, fr_frame, http_get, pattern, run, wait_for,
    wait_until,
};

const FRAME_RELAY: &str = "type: fr-dlci, dlci: 102";

#[test]
fn sigint_and_sigterm_stop_it_with_status_0_and_leave_linux_as_it_was() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let links = || sides.each_ref().map(|side| side.namespace.ip("-details link show"));
    let before = links();
    let mut pair = Pair::with(&sides, |side| {
        let addressed_port =
            "ports:\n  - { name: null0, dpdk: \"net_null0,no-rx=1\", address: 192.0.2.1/24 }";
        side.config(&format!("link: frame-relay, {}", Pair::UDP), FRAME_RELAY)
            .replace("ports:", addressed_port)
    });
    pair.carry_both_ways(&[fr_frame(102, b"hello")]);
    assert_ne!(links(), before);
    for (pe, signal) in pair.pes.iter_mut().zip([Signal::SIGINT, Signal::SIGTERM]) {
        assert_eq!(pe.stop(signal).code(), Some(0));
        assert!(pe.log().contains("stopping") && !pe.log().contains("ERROR"));
    }
    assert_eq!(links(), before);
}

#[test]
fn a_killed_pe_starts_again_and_its_peer_follows_the_new_numbers() {
    let Some(lab) = Lab::new() else { return };
    let mut pair = Pair::start(&lab, 1700, "link: frame-relay", &format!("{FRAME_RELAY}, sequencing: true"));
    let frames: Vec<_> = (0..40).map(|n| fr_frame(102, &pattern(n, 100))).collect();
    pair.carry_both_ways(&frames);

    assert_eq!(pair.pes[0].stop(Signal::SIGKILL).code(), None);
    pair.pes[0].start_again();
    pair.pes.iter().for_each(|pe| pe.wait_up());
    let [restarted, peer] = &pair.customers;
    // The 16th late packet in a row shows that the sender has restarted.
    frames[..15].iter().for_each(|frame| restarted.send(frame));
    restarted.carry_to(peer, &frames[15..]);
    peer.carry_to(restarted, &frames);
    pair.pes[1].wait_metric("pwfwd_pw_drops_total", &[("reason", "out_of_order")], 15);
}

/// Starts a PE whose file at `path` is a named pipe. Returns once the PE is reading it, with the other end.
fn stall_in_reading(namespace: &Namespace, path: &Path) -> (Daemon, fs::File) {
    nix::unistd::mkfifo(path, Mode::S_IRWXU).unwrap();
    let pe = Daemon::spawn(namespace.command(PWFWD).args(["run", "-c"]).arg(path));
    let open = || fs::File::options().write(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path).ok();
    (pe, wait_for("the PE opens its file", open))
}

#[test]
fn sighup_while_the_file_is_read_leads_to_a_reload_once_the_pe_runs() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folder) = (lab.namespace("pe"), tempfile::tempdir().unwrap());
    let [path, edited, socket] = ["pe.yaml", "edited", "control"].map(|name| folder.path().join(name));
    let file = |port: &str| {
        let ports = format!("ports: [{{ name: {port}, link: hdlc, {} }}]", Pair::UDP);
        format!("dataplane: {{ hugepages: off }}\ncontrol_socket: {socket:?}\n{ports}\n")
    };
    let (mut pe, mut pipe) = stall_in_reading(&namespace, &path);
    fs::write(&edited, file("second")).unwrap();
    fs::rename(&edited, &path).unwrap();
    [Signal::SIGHUP, Signal::SIGUSR1, Signal::SIGUSR2].into_iter().for_each(|signal| pe.signal(signal));
    pipe.write_all(file("first").as_bytes()).unwrap();
    drop(pipe);
    wait_until("the reload is logged", || {
        assert!(!pe.has_ended());
        pe.log().contains("reloaded")
    });
    assert!(pe.log().contains("add port \"second\""));

    // No SIGHUP kills the PE while it stops, either.
    pe.signal(Signal::SIGTERM);
    wait_until("the PE has stopped", || {
        let _ = nix::sys::signal::kill(nix::unistd::Pid::from_raw(pe.pid() as i32), Signal::SIGHUP);
        pe.has_ended()
    });
    assert_eq!(pe.wait().code(), Some(0));
}

#[test]
fn sigint_and_sigterm_while_the_file_is_read_stop_it_with_status_0() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folder) = (lab.namespace("pe"), tempfile::tempdir().unwrap());
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let (mut pe, _pipe) = stall_in_reading(&namespace, &folder.path().join(signal.as_str()));
        pe.signal(signal);
        assert_eq!(pe.wait().code(), Some(0));
    }
}

fn as_nobody(namespace: &Namespace, folder: &Path, yaml: &str) -> Command {
    fs::write(folder.join("pe.yaml"), yaml).unwrap();
    fs::set_permissions(folder.join("pe.yaml"), Permissions::from_mode(0o644)).unwrap();
    let mut command = namespace.pwfwd_as_nobody(folder);
    command.args(["run", "-c", "pe.yaml"]);
    command
}

#[test]
fn an_ordinary_user_runs_a_pe_on_sockets() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folder) = (lab.namespace("pe"), tempfile::tempdir().unwrap());
    let config = format!(
        r#"
        ports:
          - {{ name: core, udp: {{ local: "127.0.0.1:10003", remote: "127.0.0.1:10004" }} }}
          - {{ name: ce, link: frame-relay, {} }}
        tunnels: [{{ name: far, port: core, next_hop_mac: "02:00:00:00:00:02", labels: [1000] }}]
        pseudowires:
          - {{ name: pw, port: ce, tunnel: far, in_label: 22, out_label: 23, {FRAME_RELAY}, status: false }}
        dataplane: {{ hugepages: off }}"#,
        Pair::UDP
    );
    let customer = Customer::new(&namespace, "127.0.0.1:10002", "127.0.0.1:10001");
    let core = Customer::new(&namespace, "127.0.0.1:10004", "127.0.0.1:10003");
    let mut pe = Daemon::spawn(&mut as_nobody(&namespace, folder.path(), &config));
    wait_until("the pseudowire is up", || {
        assert!(!pe.has_ended());
        let metrics = http_get(&namespace, "127.0.0.1:9619", "/metrics", &[]);
        metrics.is_ok_and(|metrics| metrics.text().contains("pwfwd_pw_up{pw=\"pw\"} 1"))
    });
    assert!(fs::read_to_string(format!("/proc/{}/status", pe.pid())).unwrap().contains("Uid:\t65534"));

    customer.send(&fr_frame(102, &[0x03, 0xcc, 0x45]));
    let labelled = [0x88, 0x47, 0, 0x3e, 0x80, 0xff, 0, 0x01, 0x71, 0xff, 0, 7, 0, 0, 0x03, 0xcc, 0x45];
    assert_eq!(core.receive()[12..], [&labelled[..], &[0; 31]].concat());
    pe.signal(Signal::SIGTERM);
    assert_eq!(pe.wait().code(), Some(0));
}

#[test]
fn an_ordinary_user_is_told_which_right_a_port_needs() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folder) = (lab.namespace("pe"), tempfile::tempdir().unwrap());
    for (device, right) in
        [("interface: lo", "CAP_NET_RAW"), ("dpdk: net_null0, address: 192.0.2.1/24", "CAP_NET_ADMIN")]
    {
        let config = format!("ports: [{{ name: uplink, {device} }}]\ndataplane: {{ hugepages: off }}");
        run(&mut as_nobody(&namespace, folder.path(), &config)).expect(1, &["\"uplink\"", right]);
    }
}
