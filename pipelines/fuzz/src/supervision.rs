//! LMI, pseudowire status, BFD, LSP ping and ATM alarms, between two supervisors.
//!
//! The second plays the far PE and the customer. It brings every session up, and knows the numbers that a
//! message must echo. Its messages may be damaged or lost on the way, and any others may come among them.

use std::sync::LazyLock;
use std::time::Duration;

use fwd_core::config::Config;
use fwd_core::control::{Action, ControlError, PwIdentity, PwStatus, Signalling, Supervisor};

use crate::Target;
use crate::damage::{Damage, reseal_ip};
use crate::script::{Step, hexes, script, steps};
use crate::setup::*;
use crate::wire::*;

pub(crate) const TARGET: Target = Target { run, seeds, words };

const PSEUDOWIRES: usize = 7;
const SIGNALLED: usize = 6;
const IPV4_CHANNEL: [u8; 4] = [0x10, 0, 0, 0x21];

/// Our port's keys, and the neighbour's LMI role.
const CIRCUITS: [(&str, &str, &str); 6] = [
    ("lmi: {role: dce}", "", "role: dte"),
    ("lmi: {role: dte}", "", "role: dce, type: q933a"),
    ("lmi: {role: nni, n391: 1}", "", "role: nni, type: cisco"),
    ("lmi: {role: dce, type: ansi, n392: 1, n393: 1}", "address_length: 3", "role: dte"),
    ("lmi: {role: nni, t391: 100ms, t392: 200ms}", "address_length: 4", "role: nni, type: q933a"),
    ("lmi: {role: dte, type: cisco, n392: 10, n393: 10}", "", "role: dce"),
];

static CONFIGS: LazyLock<[[Config; 2]; CIRCUITS.len()]> = LazyLock::new(|| {
    CIRCUITS.map(|(ours, address, theirs)| {
        [ours.to_owned(), format!("lmi: {{{theirs}}}")].map(|lmi| config(&joined(&[&lmi, address])))
    })
});

fn config(circuit: &str) -> Config {
    let text = format!(
        "ldp: {{router_id: 192.0.2.1}}
ports: [{{name: core, mtu: 9600, address: 192.0.2.1/24}}, {{name: fr, link: frame-relay, {circuit}}}, {{name: atm, link: atm}}, {{name: e}}]
tunnels:
  - {{name: t, port: core, next_hop_mac: 0200.0000.0002, peer: 192.0.2.2}}
  - {{name: l, port: core, next_hop_mac: 0200.0000.0002, encap: l2tpv3, source: 192.0.2.1, destination: 192.0.2.2}}
pseudowires:
  - {{name: a, type: fr-dlci, port: fr, dlci: 102, tunnel: t, in_label: 20, out_label: 20, bfd: {{}}}}
  - {{name: b, type: fr-dlci, port: fr, dlci: 103, tunnel: l, l2tp: {{local_session: 1, remote_session: 1}}, bfd: {{}}}}
  - {{name: c, type: atm-aal5, port: atm, vpi: 1, vci: 32, tunnel: t, in_label: 21, out_label: 21}}
  - {{name: d, type: atm-cell, port: atm, vpi: 2, tunnel: t, in_label: 22, out_label: 22, control_word: false}}
  - {{name: e, type: ethernet, port: e, vlan: 1, tunnel: t, in_label: 23, out_label: 23, status: false}}
  - {{name: f, type: ethernet, port: e, vlan: 2, tunnel: t, in_label: 24, out_label: 24, dialect: draft-martini-01}}
  - {{name: g, type: fr-dlci, port: fr, dlci: 104, tunnel: t, pw_id: 1, bfd: {{interval: 1s}}}}"
    );
    let loaded = fwd_core::config::read(text.as_bytes(), fwd_core::config::Purpose::Replay);
    loaded.unwrap_or_else(|problems| panic!("{problems}")).config
}

/// For a pseudowire's channel, or with `None` for LMI.
type Message = (Option<usize>, Bytes);

struct Ends {
    ends: [Supervisor; 2],
    /// What each has sent, and the other has yet to get.
    in_flight: [Vec<Message>; 2],
    now: Duration,
}

fn run(input: &[u8]) {
    let mut steps = steps(input);
    let configs = &CONFIGS[steps.next().unwrap_or_default().below(CIRCUITS.len())];
    let ends = [0, 1].map(|end| Supervisor::new(&configs[end], Duration::ZERO, end as u64));
    let mut ends = Ends { ends, in_flight: Default::default(), now: Duration::ZERO };
    ends.serve();
    for step in steps {
        ends.take(step);
        ends.serve();
    }
    let own = &ends.ends[0];
    own.lmi(CIRCUIT, 0..PSEUDOWIRES);
    for view in (0..PSEUDOWIRES).map(|pw| own.pseudowire(pw)) {
        drop((view.remote_status.to_string(), view.reason.map(|reason| reason.to_string())));
    }
}

impl Ends {
    fn take(&mut self, mut step: Step) {
        let (what, pw) = (step.below(12), step.below(PSEUDOWIRES));
        match what {
            0 => _ = self.deliver(0, (None, step.0.to_vec())),
            1 => _ = self.deliver(0, (Some(pw), step.0.to_vec())),
            2 => {
                let ip = Ip::inward(false);
                let packet = ip.packet(17, &ip.summed_udp([3503, 3503], step.0));
                _ = self.deliver(0, (Some(pw), cat![IPV4_CHANNEL, packet]));
            }
            3 | 4 => self.exchange(),
            5 | 6 => self.damage(step),
            7 => self.in_flight[pw % 2].clear(),
            8 => self.now += step.duration(),
            9 => {
                let pause = step.duration().min(Duration::from_secs(20));
                for _ in 0..=pw {
                    self.now += pause;
                    self.serve();
                    self.exchange();
                }
            }
            _ => self.operate(pw, step),
        }
    }

    fn deliver(&mut self, to: usize, (pw, message): Message) -> Result<(), ControlError> {
        match pw {
            Some(pw) => self.ends[to].receive_channel(pw, &message, self.now),
            None => self.ends[to].receive_lmi(CIRCUIT, &message, self.now),
        }
    }

    /// Whatever one has heard, what it says is well formed.
    fn exchange(&mut self) {
        for from in [0, 1] {
            for message in std::mem::take(&mut self.in_flight[from]) {
                let result = self.deliver(1 - from, message.clone());
                assert!(!matches!(result, Err(ControlError::Malformed(_))), "{result:?} of {message:02x?}");
            }
            self.serve();
        }
    }

    /// Delivers a damaged copy of a message that is on its way to us.
    fn damage(&mut self, mut step: Step) {
        let index = step.below(self.in_flight[1].len().max(1));
        let Some((pw, message)) = self.in_flight[1].get(index).cloned() else { return };
        let (mut copy, damages) = ([message], [(); 2].map(|()| Damage::read(&mut step)));
        damages.iter().for_each(|damage| damage.apply(&mut copy, step.0));
        let [mut message] = copy;
        // No buffer holds more.
        message.truncate(16_000);
        if message.starts_with(&IPV4_CHANNEL) {
            reseal_ip(&mut message[4..]);
        }
        _ = self.deliver(0, (pw, message));
    }

    fn operate(&mut self, pw: usize, mut step: Step) {
        let (what, index, now) = (step.below(7), step.below(2), self.now);
        let end = &mut self.ends[index];
        match what {
            0 => _ = end.ping(pw, step.duration(), now),
            1 => end.set_link(pw % 4, step.flag(), now),
            2 => end.set_next_hop(pw % 2, step.flag()),
            3 => end.set_congestion_halt(pw, step.flag(), now),
            4 => end.sequence_fault(pw, now),
            5 => _ = end.restart(pw, now),
            _ => {
                let [local, remote] = [index, 1 - index].map(|end| [192, 0, 2, 1 + end as u8].into());
                let fec = PwIdentity { local, remote, pw_id: 1, pw_type: 0x19 };
                let bound = Signalling::Bound { fec, bfd: !step.flag(), ping: !step.flag() };
                let signalling = if step.flag() { Signalling::Unbound("no mapping".into()) } else { bound };
                end.set_signalling(SIGNALLED, signalling, PwStatus(step.octet().into()), now);
            }
        }
    }

    fn serve(&mut self) {
        for (end, in_flight) in self.ends.iter_mut().zip(&mut self.in_flight) {
            for turn in 0.. {
                if end.deadline().is_none_or(|deadline| deadline > self.now) {
                    break;
                }
                assert!(turn < 16, "a timer stays due");
                end.handle_timeout(self.now);
            }
            while let Some(action) = end.poll_action() {
                match action {
                    Action::SendLmi { frame, .. } => in_flight.push((None, frame)),
                    Action::SendChannel { pw, message, .. } => in_flight.push((Some(pw), message)),
                    Action::SendCell { cell: sent, .. } => {
                        let [vc, vp] = [(1, 32, OAM | END), (2, 4, 0)]
                            .map(|(vpi, vci, bits)| cell(vpi, vci, bits, &sent[5..]));
                        assert!(
                            sent[..] == vc || sent[..] == vp,
                            "an alarm on another's circuit: {sent:02x?}"
                        );
                    }
                    _ => {}
                }
            }
        }
    }
}

const ECHO_REQUEST: &str = "0001 0001 0104 0000 00000001 00000001 0000000000000000 0000000000000000";

fn seeds() -> Vec<Bytes> {
    let plots = [
        "0a 06 06 00 | 0a 06 06 01 | 09 06 0c ff | 08 00 0d ff | 05 00 00 02000120 | 09 03 0f ff | 0a 01 01 01 00 | 09 02 0c ff".into(),
        "09 04 0c ff | 0a 00 00 00 0c ff | 0a 00 00 01 0c ff | 05 00 00 01002802 | 03 | 03 | 0a 02 01 01 00 | 09 04 0d ff | 08 00 18 ff".into(),
        "00 00 0001 0308 0075 95 010100 03020100 | 00 00 fcf1 0309 007d 010100 03020101 0706 0066 0a 000000 |
         00 00 0001 0308 007d 510102 5703 06b082"
            .into(),
        format!(
            "01 02 10000027 0258 0800 096a 0004 00000006 | 08 00 0d ff | 01 02 10000027 0001 0880 096a 0004 00000000 |
             01 00 10000007 20400318 00000001 00000000 000f4240 000f4240 00000000 | 0a 06 06 00 |
             02 06 {ECHO_REQUEST} 0001 0014 000a 000e c0000202 c0000201 00000001 0019 0000 0003 0004 02010101 0063 0000"
        ),
    ];
    let on_each = |plot: String| {
        (0..CIRCUITS.len()).map(move |circuit| script(&hexes(&format!("{circuit:02x} | {plot}"))))
    };
    plots.into_iter().flat_map(on_each).collect()
}

fn words() -> Vec<Bytes> {
    hexes(&format!(
        "10000007 | 80000007 | 10000021 | 10000027 | 096a 0004 | 0001 0008 0010 0004 00017000 | 0003 0004 02 |
         0703 06b082 | 5703 06b882 | 5704 00088c82 | 0705 000002cc84 | ffffffff | 00000001 | {ECHO_REQUEST}"
    ))
}
