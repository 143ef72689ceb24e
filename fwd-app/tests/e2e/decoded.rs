//! Checks our core packets against an independent decoder: tshark must find the fields that we meant to send.

use crate::support::{
    Capture, Replay, aal5_cells, atm_cell, ethernet_frame, fr_frame, link, pattern, replay_config, tshark,
};

/// The last field of each line. It is empty unless tshark finds something wrong with the packet.
const COMPLAINT: &str = "_ws.expert.message";

fn encapsulate(port: &str, pseudowire: &str, link: u32, frames: &[Vec<u8>]) -> Capture {
    Replay::through(&replay_config(port, pseudowire), "ce", &Capture::of(link, frames), "core")
}

#[test]
fn tshark_reads_frame_relay_flags_labels_and_sequence_numbers() {
    let frames: Vec<_> = (0..16u8)
        .map(|flags| {
            let mut frame = fr_frame(102, &[0x03; 100]);
            frame[0] |= flags << 1 & 2;
            frame[1] |= flags & 0xe;
            frame
        })
        .collect();
    let native =
        tshark(&Capture::of(link::FRAME_RELAY, &frames), &[], &["fr.fecn", "fr.becn", "fr.de", "fr.cr"]);
    let keys = "type: fr-dlci, dlci: 102, sequencing: true, ttl: 64, pw_ttl: 2, qos: { exp: 5, exp_de: 1 }";
    let packets = encapsulate("link: frame-relay", keys, link::FRAME_RELAY, &frames);

    let control_word =
        ["pwfr.fecn", "pwfr.becn", "pwfr.de", "pwfr.cr", "pwfr.frag", "pwfr.length", "pwfr.seqno"];
    let fields = [&["mpls.label", "mpls.bottom", "mpls.ttl", "mpls.exp"][..], &control_word].concat();
    let expected = native.iter().enumerate().map(|(index, flags)| {
        let exp = if index & 2 == 0 { 5 } else { 1 };
        format!("1000,22|0,1|64,2|{exp},{exp}|{flags}|0|0|{}", index + 1)
    });
    assert_eq!(tshark(&packets, &["-d", "mpls.label==22,pwfr"], &fields), expected.collect::<Vec<_>>());
}

#[test]
fn tshark_finds_the_padding_when_length_counts_the_payload() {
    let frames = [1, 33, 34, 59].map(|len| fr_frame(102, &pattern(0, len)));
    let keys = "type: fr-dlci, dlci: 102, length_counts: payload";
    let packets = encapsulate("link: frame-relay", keys, link::FRAME_RELAY, &frames);
    let fields = ["frame.len", "pwfr.length", "pwfr.padding", "pwfr.payload.size_invalid"];
    assert_eq!(
        tshark(&packets, &["-d", "mpls.label==22,pwfr"], &fields),
        [&format!("60|1|{}|", "00".repeat(33)), "60|33|00|", "60|34||", "85|59||"]
    );
}

#[test]
fn tshark_reads_ethernet_with_and_without_a_control_word() {
    let frames = [0xa064, 0x0064].map(|tag| ethernet_frame(&[(0x8100, tag)], &pattern(0, 100)));
    let fields = ["pweth.cw.sequence_number", "eth.dst", "vlan.id", "vlan.priority", "data.len", COMPLAINT];
    let decode = |keys, decoder| {
        let packets = encapsulate("link: ethernet", keys, link::ETHERNET, &frames);
        tshark(&packets, &["-d", &format!("mpls.label==22,{decoder}")], &fields)
    };
    let macs = "02:00:00:00:00:01,02:00:00:00:cc:02";
    assert_eq!(
        decode("type: ethernet-vlan, vlan: 100, sequencing: true", "pwethcw"),
        [format!("1|{macs}|100|5|100|"), format!("2|{macs}|100|0|100|")]
    );
    assert_eq!(
        decode("type: ethernet, vlan: 100, control_word: false", "pwethnocw"),
        [format!("|{macs}|||100|"), format!("|{macs}|||100|")]
    );
}

#[test]
fn tshark_finds_a_flow_label_beneath_the_pseudowire_label() {
    let from = |host: u8| {
        let mut frame = ethernet_frame(&[], &pattern(0, 100));
        frame[11] = host;
        frame
    };
    let packets = encapsulate(
        "link: ethernet",
        "type: ethernet, flow_label: true",
        link::ETHERNET,
        &[1, 2, 1].map(from),
    );
    let stacks = tshark(&packets, &[], &["mpls.label"]);
    let flows: Vec<u32> =
        stacks.iter().map(|stack| stack.strip_prefix("1000,22,").unwrap().parse().unwrap()).collect();
    assert!(
        flows[0] == flows[2] && flows[0] != flows[1] && flows.iter().all(|&label| label > 15),
        "{flows:?}"
    );

    let rules: Vec<_> =
        flows.iter().flat_map(|label| ["-d".into(), format!("mpls.label=={label},pwethcw")]).collect();
    let rules: Vec<_> = rules.iter().map(String::as_str).collect();
    let fields = ["mpls.bottom", "mpls.ttl", "pweth.cw.sequence_number", "data.len", COMPLAINT];
    assert_eq!(tshark(&packets, &rules, &fields), ["0,0,1|255,255,1|0|100|"; 3]);
}

#[test]
fn tshark_reads_packed_atm_cells_with_and_without_a_control_word() {
    let cells = [(5, 100, 0), (300, 101, 0b0011), (5, 65535, 0b0100)]
        .map(|(vpi, vci, bits)| atm_cell(vpi, vci, bits, &pattern(vci, 48)));
    let decode = |keys, decoder, count| {
        let keys = format!("type: atm-cell, max_cells: 3, cell_timeout: 1s, {keys}");
        let packets = encapsulate("link: atm", &keys, link::ATM, &cells);
        let fields = [count, "pw.cw.seqno", "atm.vpi", "atm.vci", "atm.pti", "atm.clp", COMPLAINT];
        tshark(&packets, &["-d", &format!("mpls.label==22,{decoder}")], &fields)
    };
    let headers = "5,300,5|100,101,65535|0,1,2|0,1,0|";
    assert_eq!(decode("sequencing: true", "mplspwatmn1cw", "pw.atm.n1_cw.cells"), [format!("3|1|{headers}")]);
    assert_eq!(
        decode("control_word: false", "mplspwatmn1nocw", "pw.atm.n1_nocw.cells"),
        [format!("3||{headers}")]
    );
}

#[test]
fn tshark_reads_aal5_flags_lengths_and_an_oam_cell() {
    // Each SDU starts with RFC 2684's LLC header, with an experimental Ethernet type.
    let sdu = |len: usize| [&[0xaa, 0xaa, 3, 0, 0, 0, 0x88, 0xb5][..], &pattern(0, len - 8)].concat();
    let cells = [
        aal5_cells(1, 100, 0, 0, &sdu(200)),
        aal5_cells(1, 100, 0b0100, 0, &sdu(20)),
        aal5_cells(1, 100, 0b0001, 0, &sdu(59)),
        aal5_cells(1, 100, 0, 1, &sdu(60)),
        vec![atm_cell(1, 100, 0b1010, &[0x6a; 48])],
    ];
    let packets = encapsulate(
        "link: atm",
        "type: atm-aal5, vpi: 1, vci: 100, sequencing: true",
        link::ATM,
        &cells.concat(),
    );
    let fields = [
        "atm.pt",
        "atm.efci",
        "atm.clp",
        "pw.cw.aal5sdu.u",
        "pw.cw.length",
        "pw.cw.seqno",
        "pw.padding.len",
        "atm.pti",
        COMPLAINT,
    ];
    assert_eq!(
        tshark(&packets, &["-d", "mpls.label==22,mplspwatmaal5sdu"], &fields),
        ["0|0|0|0|0|1|||", "0|1|0|0|24|2|14||", "0|0|1|0|63|3|||", "0|0|0|1|0|4|||", "1|0|0,0|0|0|5||5|"]
    );
}
