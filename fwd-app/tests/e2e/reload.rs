//! Tests `pwfwd reload` and SIGHUP on two running PEs. Most tests reload only the first.

use std::process::Command;

use nix::sys::signal::Signal;

use crate::support::{
    Customer, Lab, Outcome, Pair, Pe, Side, ansi_enquiry, fr_frame, pattern, repeat_during, run, wait_until,
};

/// A configuration with the ports `core` and `ce`, the tunnel `far`, and the pseudowire `pw` on DLCI 102.
/// `top`, `ce` and `pw` add keys, and the other fields add list entries.
#[derive(Clone, Default)]
struct File {
    top: &'static str,
    ce: &'static str,
    pw: &'static str,
    ports: String,
    tunnels: String,
    pseudowires: String,
}

impl File {
    fn text(&self, side: &Side) -> String {
        let Self { top, ce, pw, ports, tunnels, pseudowires } = self;
        let (udp, near, far) = (Pair::UDP, side.number, 3 - side.number);
        format!(
            "{top}
ports: [{{name: core, interface: core0, mtu: 1700}}, {ports} {{name: ce, link: frame-relay, {udp}, {ce}}}]
tunnels: [{tunnels} {{name: far, port: core, next_hop_mac: '02:00:00:00:00:0{far}'}}]
pseudowires: [{pseudowires} {{name: pw, type: fr-dlci, port: ce, dlci: 102, tunnel: far, in_label: {near}00,
  out_label: {far}00, sequencing: true, resync_after: 0, {pw}}}]"
        )
    }

    /// Adds a pseudowire whose labels, at both ends, are its DLCI.
    fn with(mut self, name: &str, port: &str, dlci: u16) -> Self {
        self.pseudowires += &format!(
            "{{name: {name}, type: fr-dlci, port: {port}, dlci: {dlci}, tunnel: far, in_label: {dlci},
              out_label: {dlci}, status: false}},"
        );
        self
    }

    /// Adds the Frame Relay port `line`.
    fn with_port(self, device: &str) -> Self {
        Self { ports: format!("{{name: line, link: frame-relay, {device}}},"), ..self }
    }
}

fn udp(remote: u16) -> String {
    format!("udp: {{local: '127.0.0.1:11001', remote: '127.0.0.1:{remote}'}}")
}

struct Testbed {
    pair: Pair,
    sides: [Side; 2],
}

impl Testbed {
    /// Starts the first PE with `near`. The second has the default file, and also DLCIs 301 and 302.
    fn start(lab: &Lab, near: &File) -> Self {
        let (sides, far) = (Side::both(lab, 1700), File::default().with("a", "ce", 301).with("b", "ce", 302));
        Self { pair: Pair::with(&sides, |side| if side.number == 1 { near } else { &far }.text(side)), sides }
    }

    fn pe(&self) -> &Pe {
        &self.pair.pes[0]
    }

    fn reload(&self, file: &File) -> Outcome {
        self.pe().rewrite_config(&file.text(&self.sides[0]));
        self.pe().backdate_config();
        self.pe().ask(&["reload"])
    }

    fn forwarded(&self, pw: &str) -> u64 {
        self.pe().metrics().sum("pwfwd_pw_packets_total", &[("pw", pw), ("direction", "encap")])
    }

    /// Checks that every frame of `pw` crosses, in order and both ways, for as long as `work` takes.
    fn under_traffic(&self, work: impl FnOnce() + Send) -> u64 {
        let mut sent = 0;
        repeat_during(work, || {
            self.pair.carry_both_ways(&frames(102, sent));
            sent += 8;
        });
        for metrics in self.pair.pes.each_ref().map(Pe::metrics) {
            assert_eq!(metrics.sum("pwfwd_pw_sequence_lost_total", &[]), 0);
            assert_eq!(metrics.sum("pwfwd_pw_drops_total", &[("pw", "pw")]), 0);
        }
        sent.into()
    }
}

fn frames(dlci: u16, first: u32) -> Vec<Vec<u8>> {
    (first..first + 8).map(|seed| fr_frame(dlci, &pattern(seed, 100))).collect()
}

#[test]
fn a_hundred_reloads_lose_and_reorder_nothing_and_keep_no_buffer() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &File::default());
    let files = [
        File::default().with("a", "ce", 301).with_port(&udp(11002)).with("b", "line", 302),
        File { pw: "police: {cir: 1G, bc: 1G}, qos: {exp: 5}", ..File::default() }.with("b", "ce", 301),
        File { ce: "shape: {rate: 10M, queue: 50ms}", pw: "ttl: 9", ..File::default() }.with("c", "ce", 302),
        File { top: "local_labels: [77]", ..File::default() }.with_port("serial: {listen: '127.0.0.1:4001'}"),
        File::default(),
    ];
    let used = || testbed.pe().metrics().sum("pwfwd_pool_buffers", &[("state", "used")]);
    let before = used();
    let sent = testbed.under_traffic(|| {
        for file in files.iter().cycle().take(100) {
            assert!(testbed.reload(file).success().contains("in force"));
        }
    });
    assert!(sent > 100);
    testbed.pe().wait_metric("pwfwd_pw_packets_total", &[("pw", "pw")], 2 * sent);
    testbed.pe().wait_metric("pwfwd_reloads_total", &[("result", "applied")], 100);
    // A worker keeps up to 64 empty buffers at hand.
    wait_until("the buffers are back", || used() <= before + 64);
    assert_eq!(testbed.pe().show(&["pseudowires"])[0]["state_changes"], 0);
}

#[test]
fn pseudowires_come_change_and_go_and_an_added_one_counts_from_zero() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &File::default());
    let with_a = File::default().with("a", "ce", 301);
    assert_eq!(
        testbed.reload(&with_a).success(),
        "add pseudowire \"a\"\n1 change in force, 0 with a disturbance\n"
    );
    testbed.pair.carry_both_ways(&frames(301, 0));

    let moved = testbed.reload(&File::default().with("a", "ce", 302)).success();
    assert!(moved.starts_with("change pseudowire \"a\" (circuit, labels): it stops and starts afresh\n"));
    testbed.pair.customers[0].send(&frames(301, 0)[0]);
    testbed.pair.customers[1].send(&frames(301, 0)[0]);
    testbed.pair.carry_both_ways(&frames(302, 0));
    wait_until("the counters go on", || testbed.forwarded("a") == 16);
    assert_eq!(
        ["unknown_circuit", "unknown_label"].map(|reason| testbed.pe().metrics().drops(reason)),
        [1, 1]
    );

    assert!(testbed.reload(&File::default()).success().starts_with("remove pseudowire \"a\": it is up"));
    assert_eq!(testbed.pe().metrics().values("pwfwd_pw_up", &[]), [1.0]);
    assert_eq!(testbed.pe().show(&["pseudowires"]).len(), 1);
    testbed.pe().ask(&["show", "pseudowires", ""]).expect(2, &["no pseudowire is named"]);

    testbed.reload(&File::default().with("b", "ce", 301)).success();
    testbed.pair.carry_both_ways(&frames(301, 0));
    wait_until("it has counted only its own", || testbed.forwarded("b") == 8);
}

#[test]
fn the_far_end_of_a_removed_pseudowire_is_down_until_it_is_added_again() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let mut with_a = File::default().with("a", "ce", 301);
    with_a.pseudowires = with_a.pseudowires.replace("status: false", "status: true");
    let testbed = Testbed { pair: Pair::with(&sides, |side| with_a.text(side)), sides };
    testbed.reload(&File::default()).success();
    testbed.pair.pes[1].wait_reason("a", "far_not_forwarding");
    testbed.reload(&with_a).success();
    testbed.pair.pes[1].wait_up();
    testbed.pair.carry_both_ways(&frames(301, 0));
}

#[test]
fn a_new_policer_takes_effect_and_sequence_numbers_continue() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &File::default());
    testbed.pair.carry_both_ways(&frames(102, 0));
    testbed.reload(&File { pw: "police: {cir: 1, bc: 13000}", ..File::default() }).success();
    // Sixteen frames of 800 bits fit.
    (0..2).for_each(|_| testbed.pair.carry_both_ways(&frames(102, 0)));
    testbed.pair.customers[0].send(&frames(102, 0)[0]);
    testbed.pe().wait_metric("pwfwd_pw_drops_total", &[("reason", "policed")], 1);
    assert_eq!(testbed.pair.pes[1].metrics().sum("pwfwd_pw_sequence_lost_total", &[]), 0);
}

#[test]
fn a_tunnel_takes_a_label_under_traffic_and_a_pseudowire_moves_to_another() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &File::default());
    let text = |side: &Side| File { top: "local_labels: [77]", ..File::default() }.text(side);
    let labelled = text(&testbed.sides[0]).replace("{name: far,", "{name: far, labels: [77],");
    testbed.under_traffic(|| {
        let far =
            File { top: "local_labels: [77]", ..File::default() }.with("a", "ce", 301).with("b", "ce", 302);
        let steps = [
            (1, far.text(&testbed.sides[1])),
            (0, labelled.clone()),
            (0, labelled.replace(": far", ": other")),
        ];
        for (pe, text) in steps {
            testbed.pair.pes[pe].rewrite_config(&text);
            assert!(testbed.pair.pes[pe].ask(&["reload"]).success().ends_with(" 0 with a disturbance\n"));
        }
    });
    let tunnels = testbed.pe().show(&["tunnels"]);
    assert_eq!(
        serde_json::json!([tunnels.len(), tunnels[0]["name"], tunnels[0]["labels"]]),
        serde_json::json!([1, "other", [77]])
    );
    testbed.pair.carry_both_ways(&frames(102, 0));
    // The far PE pops the label only while it is local.
    testbed.pair.pes[1].rewrite_config(&File::default().text(&testbed.sides[1]));
    testbed.pair.pes[1].ask(&["reload"]).success();
    testbed.pair.customers[0].send(&frames(102, 0)[0]);
    wait_until("the label is unknown", || testbed.pair.pes[1].metrics().drops("unknown_label") > 0);
}

#[test]
fn a_socket_port_opens_keeps_its_address_through_a_change_and_closes() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &File::default());
    let (site, far) = (&testbed.sides[0].namespace, &testbed.pair.customers[1]);
    for remote in [11002, 11003] {
        let customer = Customer::new(site, &format!("127.0.0.1:{remote}"), "127.0.0.1:11001");
        testbed.reload(&File::default().with_port(&udp(remote)).with("a", "line", 301)).success();
        customer.carry_to(far, &frames(301, 0));
        far.carry_to(&customer, &frames(301, 0));
    }
    for fcs in [16, 32] {
        let line = format!("serial: {{listen: '127.0.0.1:4001', fcs: {fcs}}}");
        testbed.reload(&File::default().with_port(&line).with("a", "line", 301)).success();
        testbed.pe().wait_reason("a", "port_down");
        let _customer = site.connect("127.0.0.1:4001").unwrap();
        testbed.pe().wait_reason("a", "up");
    }
    testbed.reload(&File::default()).success();
    drop((site.udp("127.0.0.1:11001"), site.listen("127.0.0.1:4001")));
    assert_eq!(testbed.pe().show(&["ports"]).len(), 2);
}

#[test]
fn a_via_circuit_is_added_and_its_customer_resolved() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &File::default());
    // The far host's own IP stack is the customer.
    testbed.sides.iter().for_each(|side| {
        _ = side.namespace.ip(&format!("address add 198.51.100.{}/24 dev core0", side.number))
    });
    let customer = Customer::new(&testbed.sides[1].namespace, "198.51.100.2:5000", "198.51.100.1:5000");
    let via = "udp: {via: core, local: '198.51.100.1:5000', remote: '198.51.100.2:5000'}";
    testbed.reload(&File::default().with_port(via).with("a", "line", 301)).success();
    wait_until("the customer is resolved", || testbed.pe().log().contains("next hop 198.51.100.2 is at"));
    customer.carry_to(&testbed.pair.customers[1], &frames(301, 0));
    testbed.pair.customers[1].carry_to(&customer, &frames(301, 0));
}

#[test]
fn what_cannot_be_done_is_refused_whole_with_every_reason() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &File::default());
    let hash = run(Command::new("sha256sum").arg(testbed.pe().config_path())).success()[..64].to_owned();
    let with_a = File::default().with("a", "ce", 301);
    let _taken = testbed.sides[0].namespace.udp("127.0.0.1:11001");
    let many = "{name: m, type: fr-dlci, port: line, dlci: 1024, count: 17000, tunnel: far, \
        in_label: 1000, out_label: 1000},";
    let wide = format!("address_length: 4, lmi: off, {}", udp(11002));
    let cases: [(File, &[&str]); 5] = [
        (File { pw: "colour: red, ttl: 900", ..with_a.clone() }, &["colour", "900", "has 2 errors"]),
        (with_a.clone().with_port(&udp(11002)), &["port \"line\"", "it is in use"]),
        (
            File { top: "dataplane: {hugepages: off, idle: poll}", ..with_a.clone() }
                .with_port("dpdk: net_null0"),
            &["dataplane: a change needs a restart", "port \"line\": adding it needs a restart"],
        ),
        (File { pw: "mtu: 9000, fragmentation: true", ..with_a.clone() }, &["`mtu` needs a restart"]),
        (File { pseudowires: many.into(), ..File::default() }.with_port(&wide), &["has room for 16385"]),
    ];
    for (file, words) in &cases {
        testbed.reload(file).expect(2, words);
        assert_eq!(testbed.pe().show(&["pseudowires"]).len(), 1);
        testbed.pair.carry_both_ways(&frames(102, 0));
    }
    let metrics = testbed.pe().metrics();
    assert_eq!(metrics.values("pwfwd_config_info", &[("sha256", &hash)]), [1.0]);
    assert_eq!(metrics.values("pwfwd_last_reload_successful", &[]), [0.0]);
    assert_eq!(metrics.values("pwfwd_reloads_total", &[("result", "refused")]), [5.0]);
}

#[test]
fn a_dry_run_changes_nothing_and_sighup_does_what_it_said() {
    let Some(lab) = Lab::new() else { return };
    let mut testbed = Testbed::start(&lab, &File::default());
    assert_eq!(testbed.pe().ask(&["reload", "--dry-run"]).success(), "nothing to change\n");
    testbed.pe().rewrite_config(
        &File { ce: "lmi: {type: ansi}", ..File::default() }.with("a", "ce", 301).text(&testbed.sides[0]),
    );
    assert_eq!(
        testbed.pe().ask(&["reload", "--dry-run"]).success(),
        "change port \"ce\" (lmi): LMI starts afresh\nadd pseudowire \"a\"\n2 changes would be \
         made, 1 with a disturbance\n"
    );
    assert_eq!(
        (testbed.pe().show(&["pseudowires"]).len(), testbed.pe().metrics().sum("pwfwd_reloads_total", &[])),
        (1, 0)
    );

    testbed.pair.pes[0].daemon.signal(Signal::SIGHUP);
    wait_until("the reload is logged", || testbed.pe().log().contains("reloaded"));
    assert!(testbed.pe().log().contains("add pseudowire \"a\""));
    testbed.pair.carry_both_ways(&frames(301, 0));
    let (metrics, hash) =
        (testbed.pe().metrics(), run(Command::new("sha256sum").arg(testbed.pe().config_path())).success());
    assert_eq!(metrics.values("pwfwd_config_info", &[("sha256", &hash[..64])]), [1.0]);
    assert!(metrics.sum("pwfwd_last_reload_timestamp_seconds", &[]) > 0);
}

#[test]
fn lmi_keeps_its_link_and_reports_new_and_deleted_pvcs() {
    const ACTIVE: u8 = 0x82;
    const NEW: u8 = 0x8a;
    const DELETED: u8 = 0x84;
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &File::default());
    let router = &testbed.pair.customers[0];
    // Each PVC is an element of five octets (T1.617 Annex D).
    let pvcs = |elements: &[u8]| -> Vec<(u16, u8)> {
        elements.chunks(5).map(|pvc| (u16::from(pvc[2]) << 4 | u16::from(pvc[3] >> 3 & 15), pvc[4])).collect()
    };
    let poll = |number: u8| {
        router.send(&ansi_enquiry(number, number - 1));
        let status = router.receive();
        assert_eq!(status[12..14], [number, number]);
        pvcs(&status[14..])
    };
    assert_eq!([poll(1), poll(2)], [[(102, NEW)], [(102, ACTIVE)]]);
    testbed.reload(&File::default().with("a", "ce", 301)).success();
    assert_eq!([poll(3), poll(4)], [[(102, ACTIVE), (301, NEW)], [(102, ACTIVE), (301, ACTIVE)]]);
    testbed.reload(&File::default()).success();
    assert_eq!(pvcs(&router.receive()[10..]), [(301, DELETED)]);
    assert_eq!(poll(5), [(102, ACTIVE)]);
    assert_eq!(testbed.pe().show(&["lmi"])[0]["enquiries_received"], 5);
}
