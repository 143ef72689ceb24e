//! Tests that each rule, when it alone is broken, gives one message at the right key.

use crate::{ETHERNET, FR, NETWORK, assert_one, clean, errors, load, with_pseudowires};

const L2TP: &str = "tunnel: l2tp, l2tp: {local_session: 1, remote_session: 2}";
const KAMAPABHAVA: &str = "dialect: draft-kamapabhava-01";
const INNER_IP: &str = "inner_ip: {source: 192.0.2.1, destination: 192.0.2.2}";

/// Checks a table whose rows read `INPUT => KEY => WORDS`. `problems` must find exactly one problem in
/// `INPUT`, whose path ends with `KEY` and whose message contains `WORDS`.
#[track_caller]
pub(crate) fn for_each_row(table: &str, problems: impl Fn(&str) -> Vec<fwd_core::config::Problem>) {
    // A long row continues on lines that are indented further, by 12 spaces.
    let mut table = table.replace(&format!("\n{:12}", ""), " ");
    for (name, keys) in
        [("$FR", FR), ("$ETH", ETHERNET), ("$L2TP", L2TP), ("$KAMA", KAMAPABHAVA), ("$INNER", INNER_IP)]
    {
        table = table.replace(name, keys);
    }
    for row in table.trim().lines() {
        let [input, key, words] = row.trim().split(" => ").collect::<Vec<_>>()[..] else {
            panic!("bad row {row}")
        };
        println!("{row}");
        let problems = problems(input);
        assert_one(&problems, &[words]);
        let text = problems[0].to_string();
        assert!(text.split([' ', ':']).next().unwrap().ends_with(key), "{text}");
        assert!(problems[0].line().is_some(), "{text}");
    }
}

/// Returns [`NETWORK`] with the pseudowires in `items`, which are separated by ` + `.
fn pseudowires(items: &str) -> String {
    with_pseudowires(&items.split(" + ").collect::<Vec<_>>())
}

/// Returns [`NETWORK`] with `items` added to the list that comes before the key `next_list`.
fn with_items(next_list: &str, items: &str) -> String {
    let items: String = items.split(" + ").map(|keys| format!("  - {{{keys}}}\n")).collect();
    NETWORK.replace(next_list, &(items + next_list))
}

fn ports(items: &str) -> String {
    with_items("tunnels:", items)
}

#[test]
fn circuits() {
    let table = "
        type: fr-dlci, port: fr => [0].dlci => is missing
        type: fr-dlci, port: fr, dlci: 0 => dlci => reserved for LMI
        type: fr-dlci, port: fr, dlci: 1023 => dlci => reserved for LMI
        type: fr-dlci, port: fr, dlci: 1000, count: 24 => count => DLCI 1023
        type: fr-dlci, port: fr, dlci: 1024 => dlci => address_length
        type: fr-dlci, port: wide, dlci: 8388608 => dlci => out of range
        $FR, count: 1000 => count => past 1023
        $FR, vlan: x => vlan => does not apply to type fr-dlci
        $FR, max_cells: 2 => max_cells => does not apply
        $ETH, vlan: 4095 => vlan => use 1 to 4094
        $ETH, vlan: ~ => vlan => has no value
        $ETH, vlan: 4094, count: 2 => count => past 4094
        $ETH, inner_vlan: 4 => .vlan => is missing
        $ETH, count: 2 => count => whole port
        type: ethernet-vlan, port: eth => vlan => is missing
        type: atm-cell, port: atm, vci: 40 => vpi => is missing
        type: atm-aal5, port: atm, vpi: 1, vci: 0 => vci => use 1 to 65535
        type: atm-cell, port: atm, vpi: 4096 => vpi => use 0 to 4095
        type: atm-cell, port: atm, tunnel: narrow, max_cells: 29 => max_cells => keep to 28
        type: atm-cell, port: atm, max_cells: 2, mtu: 103 => mtu => 104 octets
        type: ppp, port: hdlc => type => link: ppp
        type: ethernet, port: core0 => port => core port
        type: ethernet, port: etj => port => did you mean \"eth\"
        type: fr_dlci, port: fr, dlci: 102 => type => did you mean `fr-dlci`";
    for_each_row(table, |items| errors(pseudowires(items)));
}

#[test]
fn a_run_of_wide_dlcis_may_cross_1023() {
    assert_eq!(clean(pseudowires("type: fr-dlci, port: wide, dlci: 1000, count: 50")).pseudowires.len(), 50);
}

#[test]
fn clashes() {
    let table = "
        $FR + $FR => [1].dlci => DLCI 102 is already used by pseudowires[0] (\"pw0\") on line 15
        $FR, count: 50 + $FR, count: 50 => [1].dlci => DLCI 102
        $FR, count: 50 + $ETH, vlan: 1, count: 50, in_label: 100020 => in_label => label 100020
        $FR + $ETH, out_label: 100000 => out_label => on this tunnel
        $FR + $ETH, name: pw0 => [1].name => already a name
        $FR, count: 2 + $ETH, name: pw0-103 => [1].name => pw0-103
        $FR + type: fr-port, port: fr => [1].port => would take all of this port
        $ETH + $ETH, vlan: 5 => [1].vlan => already takes all of this port
        $ETH + $ETH => [1].port => already used
        type: atm-cell, port: atm, vpi: 1 + type: atm-aal5, port: atm, vpi: 1, vci: 40 => vci => all of VPI 1
        type: atm-aal5, port: atm, vpi: 2, vci: 40 + type: atm-cell, port: atm, vpi: 1, count: 3
            => vpi => all of VPI 2
        $FR, $L2TP + $ETH, tunnel: l2tp, l2tp: {local_session: 1, remote_session: 3}
            => l2tp => local_session 1
        $FR, $L2TP + $ETH, tunnel: l2tp, l2tp: {local_session: 3, remote_session: 2}
            => l2tp => remote_session 2";
    for_each_row(table, |items| errors(pseudowires(items)));
    assert_one(&errors(pseudowires(FR) + "local_labels: [100000]"), &["in_label", "`local_labels`"]);
}

#[test]
fn what_may_be_shared() {
    let items = format!(
        "{ETHERNET}, vlan: 5, out_label: 16 + {ETHERNET}, vlan: 5, inner_vlan: 5, tunnel: udp, out_label: 16 + \
         {FR} + type: fr-dlci, port: wide, dlci: 102 + \
         type: atm-cell, port: atm, vpi: 1 + type: atm-cell, port: atm, vpi: 2, vci: 40"
    );
    assert_eq!(clean(pseudowires(&items)).pseudowires.len(), 6);
}

#[test]
fn formats() {
    let table = "
        $FR, in_label: 3 => in_label => reserved label
        $FR, out_label: 1048576 => out_label => use 16 to 1048575
        $FR, in_label: 1048575, count: 2 => count => `in_label`
        $FR, pw_ttl: 1 => pw_ttl => use 2 to 255
        $FR, control_word: false => control_word => type fr-dlci needs
        type: atm-aal5, port: atm, vpi: 1, vci: 32, control_word: false => control_word => type atm-aal5 needs
        $ETH, control_word: false, sequencing: true => control_word => `sequencing` needs
        type: fr-port, port: fr, $KAMA, control_word: no => control_word => kamapabhava
        $FR, fragmentation: true => fragmentation => needs sequencing
        $FR, fragmentation: true, sequencing: true, dialect: draft-martini-01 => fragmentation => martini
        type: atm-cell, port: atm, fragmentation: true, sequencing: true => fragmentation => atm-cell
        $FR, sequencing: fragments, fragmentation: true => sequencing => kamapabhava
        $FR, sequencing: fragments, $KAMA => sequencing => needs fragmentation
        $ETH, $KAMA => dialect => does not define type ethernet
        $FR, $INNER => inner_ip => kamapabhava
        $FR, $INNER, $KAMA, tunnel: udp => inner_ip => itself IP
        $ETH, flow_label: true, sequencing: true => flow_label => sequencing
        $ETH, flow_label: true, dialect: draft-martini-01 => flow_label => drafts
        $ETH, length_counts: payload => length_counts => DLCI types
        $FR, length_counts: payload, $KAMA => length_counts => DLCI types
        $FR, tunnel: l2tp => l2tp => is missing
        $FR, l2tp: {local_session: 1, remote_session: 2} => l2tp => on an MPLS tunnel
        $FR, $L2TP, in_label: 22 => in_label => L2TPv3
        $FR, $L2TP, control_word: true => control_word => L2TPv3
        $FR, $L2TP, $KAMA => dialect => L2TPv3
        $ETH, $L2TP, flow_label: true => flow_label => L2TPv3
        type: ppp, port: ppp, $L2TP => tunnel => not carried over L2TPv3
        $FR, tunnel: l2tp, l2tp: {local_session: 0, remote_session: 2} => l2tp.local_session => out of range
        $FR, tunnel: l2tp, l2tp: {local_session: 1, remote_session: 2, local_cookie: beef}
            => local_cookie => 4 or 8
        $FR, tunnel: l2tp, sequencing: on, l2tp: {local_session: 1, remote_session: 2, sublayer: none}
            => sequencing => sublayer";
    for_each_row(table, |items| errors(pseudowires(items)));
    let all_of_the_draft =
        format!("{FR}, {KAMAPABHAVA}, {INNER_IP}, sequencing: fragments, fragmentation: true");
    assert!(clean(pseudowires(&all_of_the_draft)).pseudowires[0].inner_ip.is_some());
}

#[test]
fn traffic() {
    let table = "
        $FR, qos: 3 => qos => exp, exp_de
        $FR, qos: {exp: 8} => qos.exp => use 0 to 7
        $FR, qos: {exp_from_priority: [0, 1, 2, 3, 4, 5, 6, 7]} => exp_from_priority => type fr-dlci
        $ETH, qos: {exp_from_priority: [0, 1]} => exp_from_priority => give eight
        $FR, police: {bc: 64k} => police.cir => is missing
        $FR, police: {cir: 64k} => police.bc => is needed
        $FR, police: {cir: 0, be: 64k} => police.eir => is needed
        $FR, police: {cir: 1.1T, bc: 1M} => police.cir => 1T
        $FR, police: {cir: 64.000, bc: 1M} => police.cir => 64k
        $FR, police: {cir: 1.0005k, bc: 1M} => police.cir => whole number
        $FR, police: {cir: 1T, bc: 1M, be: 2M} => police.be => more than 1T
        $FR, congestion: {notify_loss: 1%} => congestion => sequencing: true
        $FR, sequencing: true, congestion: {notify_loss: 0.01} => notify_loss => like 1%
        $FR, sequencing: true, congestion: {halt_loss: 100%} => halt_loss => less than 100%
        $FR, sequencing: true, congestion: {restart_after: 1s} => restart_after => halt_loss
        $FR, sequencing: true, congestion: {halt_loss: 1%, restart_after: 10} => restart_after => unit
        $FR, sequencing: true, congestion: {notify_loss: 2%, halt_loss: 1%} => halt_loss => below";
    for_each_row(table, |items| errors(pseudowires(items)));
}

#[test]
fn a_host_with_one_cpu_may_name_it_for_all_threads() {
    assert_one(&load("dataplane: {lcores: [0], control_cpus: [0]}").warnings, &["control_cpus", "CPU 0"]);
}

#[test]
fn what_is_off_anyway_may_be_written_so() {
    let keys = "sequencing: true, congestion: {notify_loss: 0%, halt_loss: off, restart_after: off}";
    let it = crate::pseudowire(&format!("{FR}, {keys}")).congestion.unwrap();
    assert_eq!((it.notify_loss, it.halt_loss, it.restart_after), (Some(0.0), None, None));
    assert_eq!(clean(ports("name: p, link: ppp, dpdk: net_null9, lmi: off")).ports.last().unwrap().lmi, None);
}

#[test]
fn warnings() {
    let table = "
        type: fr-dlci, port: fr, dlci: 15 => dlci => DLCI 15
        type: fr-dlci, port: fr, dlci: 1000, count: 9 => dlci => DLCI 1008
        type: atm-cell, port: atm, vpi: 0, vci: 31 => vci => reserved
        $FR, tunnel: narrow, count: 100 => mtu => need an MTU of 1612
        $FR, tunnel: narrow, mtu: 1489 => mtu => lower this to 1488
        $FR, $L2TP, mtu: 9575 => mtu => lower this to 9574
        type: fr-dlci, port: wide, dlci: 102, $L2TP, mtu: 9573 => mtu => lower this to 9572
        $ETH, tunnel: narrow => mtu => need an MTU of 1526
        type: ethernet-vlan, port: eth, vlan: 5, tunnel: narrow => mtu => need an MTU of 1530
        $ETH, mtu: 1501 => mtu => port's mtu of 1500
        type: ppp, port: ppp, control_word: false => control_word => cannot be unpadded
        $ETH, sequencing: true, qos: {exp_from_priority: [0, 1, 2, 3, 4, 5, 6, 7]}
            => exp_from_priority => reorder
        $FR, police: {cir: 8k, bc: 12799} => police => 12800 bits
        $FR, police: {cir: 0, eir: 64k} => police => `be` of 0
        $FR, resync_after: 4 => resync_after => no effect";
    for_each_row(table, |items| load(pseudowires(items)).warnings);
    let quiet = format!(
        "{FR}, tunnel: narrow, mtu: 1488 + {ETHERNET}, tunnel: narrow, sequencing: true, fragmentation: true + \
         type: ppp, port: ppp, control_word: false, tunnel: udp"
    );
    clean(pseudowires(&quiet));
}

const VIA: &str = "local: '192.0.2.1:1', remote: '192.0.2.2:1', remote_mac: 02-00-00-00-00-01";

#[test]
fn port_rules() {
    let table = "
        name: p => ports[7] => has no device
        name: eth, dpdk: x => name => already the name of ports[3]
        name: p, dpdk: x, interface: y => interface => beside `dpdk`
        name: p, dpdk: '3B:00.0,rx_vec_en=1' => dpdk => ports[0]
        name: p, interface: x + name: q, interface: x => interface => already used
        name: p, interface: a/b => interface => interface name
        name: p, link: frame-relay, dpdk: '3b:00.1' => dpdk => only Ethernet
        name: p, link: atm, interface: x => interface => ATM
        name: p, dpdk: x, driver: af_xdp => driver => without `interface`
        name: p, link: hdlc, interface: x, driver: af_xdp => driver => link: hdlc
        name: p, link: hdlc, dpdk: x, mtu: 1500 => mtu => link: hdlc
        name: p, dpdk: x, address_length: 2 => address_length => link: ethernet
        name: p, dpdk: x, mac: 01:00:5e:00:00:01 => mac => unicast
        name: p, dpdk: x, mac: 2:0:0:0:1 => mac => not a MAC
        name: p, dpdk: x, vlan: 5 => vlan => on its pseudowire
        name: p, dpdk: x, lcore: 1 => lcore => dataplane.lcores
        name: p, dpdk: x, role: core, shape: {rate: 1M} => shape => core port
        name: p, dpdk: x, shape: {rate: 1M, queue: 11s} => shape.queue => at most 10s
        name: p, dpdk: x, shape: {rate: 0} => shape.rate => is 0
        name: p, link: ppp, dpdk: x, role: core => role => not an Ethernet port
        name: p, dpdk: x, address: 192.0.2.1 => address => prefix length
        name: my port, dpdk: x, address: 192.0.2.1/24 => name => Linux interface
        name: p, interface: x, address: 192.0.2.1/24 => address => Linux already sees
        name: x, interface: x, driver: af_xdp, address: 192.0.2.1/24 => name => rename
        name: p, serial: {device: /dev/ttyS0} => serial => only HDLC
        name: p, link: ppp, serial: {fcs: 32} => serial => names no line
        name: p, link: ppp, serial: {listen: 4001} => serial.listen => HOST:PORT
        name: p, link: ppp, serial: {connect: 'a:1', baud: 9600} => baud => over TCP
        name: p, link: ppp, serial: {device: a, bit_order: msb} => bit_order => framing: sync
        name: p, udp: {local: '127.0.0.1:1', remote: '[::1]:1'} => udp.remote => IP versions
        name: p, udp: {$VIA} => udp.remote_mac => without `via`
        name: p, udp: &u {local: '127.0.0.1:1', remote: '127.0.0.1:2'} + name: q, udp: *u
            => udp => local address
        name: p, udp: {via: eth, $VIA} + name: q, udp: {via: eth, $VIA} => udp => flow
        name: p, udp: {local: '0.0.0.0:1', remote: '127.0.0.1:2'} + name: q, udp: {local: '127.0.0.1:1',
            remote: '127.0.0.1:3'}
            => udp => ports[7]
        name: p, udp: {local: '[::1]:1', remote: '[::1]:2'} + name: q, udp: {local: '[::]:1', remote:
            '[::1]:3'}
            => udp => ports[7]
        name: p, udp: {via: fr, $VIA} => udp => not an Ethernet port
        name: p, udp: {via: p, $VIA} => udp => itself rides
        name: p, udp: {via: eth, $VIA}, address: 192.0.2.1/24 => address => with `via`
        name: p, link: ppp, gre: {via: core0, local: 192.0.2.1, remote: 192.0.2.2} => gre => only Frame Relay
        name: p, link: frame-relay, gre: {via: core0, local: '::1', remote: '::2'} => gre => IPv6 `address`";
    for_each_row(&table.replace("$VIA", VIA), |items| errors(ports(items)));
}

#[test]
fn a_pseudowire_leaves_its_port_what_else_it_carries() {
    let file = |port: &str, pseudowire: &str| {
        ports(port) + &format!("  - {{name: a, tunnel: t, in_label: 16, out_label: 16, {pseudowire}}}")
    };
    let subport = format!("name: p, link: frame-relay, udp: {{via: q, {VIA}}} + name: q, dpdk: x, vlan: 9");
    assert_one(&errors(file(&subport, "type: ethernet, port: q")), &["a port that carries ports[7]"]);
    assert_one(&errors(file(&subport, "type: ethernet, port: q, vlan: 8, count: 2")), &["VLAN 9"]);
    clean(file(&subport, "type: ethernet, port: q, vlan: 10"));
    assert_one(
        &errors(file("name: q, dpdk: x, address: '::1/64'", "type: ethernet, port: q")),
        &["`address`"],
    );
    assert_one(
        &load(file(&subport, "type: fr-dlci, port: p, dlci: 16")).warnings,
        &["1630", "`via` port \"q\""],
    );
}

#[test]
fn tunnel_rules() {
    let table = "
        port: core0 => next_hop => is missing
        port: core0, next_hop: 192.0.2.1, $MAC => next_hop_mac => beside
        port: core0, next_hop: '2001:db8::1' => next_hop => IPv6 `address`
        port: fr, $MAC => port => not an Ethernet port
        port: core0, $MAC, mtu: 9601 => mtu => above the port's
        port: core0, $MAC, labels: [0, 2, 3] => labels[2] => implicit null
        port: core0, $MAC, labels: [1] => labels[0] => reserved label
        port: core0, $MAC, labels: [16, 16, 16, 16, 16, 16, 16, 16, 16] => labels => keep to 8
        port: core0, $MAC, source: 192.0.2.1 => source => does not apply
        port: core0, $MAC, encap: mpls-ip, source: 192.0.2.1 => destination => is missing
        port: core0, $MAC, encap: mpls-gre, source: 192.0.2.1, destination: '::1'
            => destination => IP versions
        port: core0, $MAC, encap: l2tpv3-udp, source: '::1', destination: '::2', labels: [16]
            => labels => L2TPv3
        peer: 192.0.2.1 => peer => needs LDP";
    let tunnel = |keys: &str| with_items("pseudowires:", &format!("name: x, {keys}"));
    let mac = "next_hop_mac: 020000000001";
    for_each_row(&table.replace("$MAC", mac), |keys| errors(tunnel(keys)));

    let customer = tunnel(&format!("port: eth, {mac}")).replace("name: eth,", "name: eth, role: customer,");
    assert_one(&errors(customer), &["tunnels[4].port", "role: customer"]);
    let tiny = tunnel(&format!(
        "port: core0, {mac}, mtu: 64, encap: mpls-udp, source: '::1', destination: '::2', labels: [16, 17]"
    ));
    let pseudowire = format!("  - {{name: a, {FR}, tunnel: x, in_label: 16, out_label: 16}}");
    assert_one(&errors(tiny + &pseudowire), &["headers of 64 octets leave no payload"]);
}

#[test]
fn top_level_rules() {
    let table = "
        version: 2 => version => version: 1
        local_labels: [2] => local_labels[0] => always popped
        metrics: {listen: 9619} => metrics.listen => 127.0.0.1:9619
        dataplane: {lcores: [1, 1]} => lcores => twice
        dataplane: {hugepages: yes} => hugepages => auto, required, off
        ports: {name: a} => ports => start each item";
    for_each_row(table, |text| errors(text));
}

#[test]
fn queues_need_workers_and_a_device_of_their_own() {
    let table = "
        ports: [{name: a, dpdk: x, queues: 2}] => queues => needs 2 workers
        ports: [{name: a, dpdk: x, queues: 0}] => queues => 64
        ports: [{name: a, dpdk: x}, {name: b, link: frame-relay, queues: 2, gre: {via: a, local: 192.0.2.1,
            remote: 192.0.2.2, remote_mac: '02:00:00:00:00:02'}}]
            => queues => the port that carries";
    for_each_row(table, |text| errors(text));
}

#[test]
fn a_via_flow_keeps_off_the_udp_port_of_a_tunnel_between_its_addresses() {
    let file = |encap: &str, local: &str, remote: &str| {
        format!(
            "
ports:
  - {{name: core0, interface: eth0}}
  - {{name: ce0, link: hdlc, udp: {{via: core0, local: '{local}', remote: '{remote}'}}}}
tunnels:
  - {{name: t, port: core0, next_hop: 192.0.2.2, encap: {encap}, source: 192.0.2.1, destination: 192.0.2.2}}"
        )
    };
    assert_one(&errors(file("mpls-udp", "192.0.2.1:6635", "192.0.2.2:9")), &["tunnels[0]", "UDP port 6635"]);
    assert_one(&errors(file("l2tpv3-udp", "192.0.2.1:9", "192.0.2.2:1701")), &["UDP port 1701"]);
    clean(file("mpls-udp", "192.0.2.1:6635", "192.0.2.3:6635"));
    clean(file("mpls-udp", "192.0.2.1:1701", "192.0.2.2:1701"));
}

#[test]
fn a_next_hop_is_another_host_on_the_link() {
    let file = |address: &str, next_hop: &str| {
        format!(
            "ports: [{{name: core0, dpdk: x, address: '{address}'}}]\n\
             tunnels: [{{name: t, port: core0, next_hop: '{next_hop}'}}]"
        )
    };
    assert_one(&errors(file("192.0.2.1/30", "192.0.2.1")), &["next_hop", "own `address`"]);
    assert_one(&load(file("192.0.2.1/30", "192.0.2.5")).warnings, &["outside", "`next_hop_mac`"]);
    clean(file("192.0.2.1/32", "192.0.2.5"));
    clean(file("2001:db8::1/64", "fe80::2"));
}
