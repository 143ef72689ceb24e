//! Fuzzes the OAM: LMI, status messages, BFD, LSP ping and ATM alarms, on pseudowires and on connections.
//!
//! Two PEs run. The near one is under test. The far one acts as its customers and as the PE at the other end
//! of its pseudowires, so it brings every session up and knows the numbers that a message must echo. Where
//! the near PE stitches two segments, the far PE terminates both.
//!
//! Each step of the input delivers, damages, loses or forges messages, lets time pass, or causes an event
//! such as a failed link or a reload. After the last step the faults end, and the cross-connects must come
//! up.

mod files;
mod pe;

use std::time::Duration;

use fwd_core::control::{ControlError, PwIdentity, PwStatus, Signalling};
use fwd_core::model::{Id, PortId, PwId, TunnelId};

use self::files::{FAR, FILES, FR, File, LMI_SETTINGS, MODELS, NEAR};
use self::pe::{Destination, Pe, unbound};
use crate::Target;
use crate::damage::{Damage, repair_ip};
use crate::script::{Step, hexes, script, steps};
use crate::wire::*;

pub(crate) const TARGET: Target = Target { run, seeds, words };

/// A step can name this many ids. Some of them are not in use, or only after a reload.
const IDS: usize = 16;
const IPV4_CHANNEL: [u8; 4] = [0x10, 0, 0, 0x21];

/// Returns the FEC of a signalled pseudowire, as the PE with this index sees it.
fn fec(pe: usize) -> PwIdentity {
    let [local, remote] = [pe, 1 - pe].map(|pe| [192, 0, 2, 1 + pe as u8].into());
    PwIdentity { local, remote, pw_id: 1, pw_type: 0x19 }
}

struct Network {
    pes: [Pe; 2],
    now: Duration,
    /// Whether the near PE has received a message that the far one did not send in that form.
    has_forged: bool,
}

fn run(input: &[u8]) {
    let mut steps = steps(input);
    let files = &MODELS[steps.next().unwrap_or_default().below(LMI_SETTINGS.len())];
    let pes = [NEAR, FAR].map(|pe| Pe::new(&files[pe], pe as u64));
    let mut network = Network { pes, now: Duration::ZERO, has_forged: false };
    network.poll();
    for step in steps {
        network.take(step);
        network.poll();
        network.pes[NEAR].check_views();
    }
    network.end_faults();
    network.assert_recovery();
}

impl Network {
    fn take(&mut self, mut step: Step) {
        let (what, id, now) = (step.below(12), step.below(IDS), self.now);
        let near = &mut self.pes[NEAR].oam;
        self.has_forged |= matches!(what, 0..=2 | 5 | 6);
        match what {
            0 => _ = near.receive_lmi(PortId::new((FR + id) % 8), step.0, now),
            1 => _ = near.receive_channel(PwId::new(id), step.0, now),
            2 => {
                let ip = Ip::inward(false);
                let packet = ip.packet(17, &ip.summed_udp([3503, 3503], step.0));
                _ = near.receive_channel(PwId::new(id), &cat![IPV4_CHANNEL, packet], now);
            }
            3 | 4 => self.exchange(),
            5 | 6 => self.deliver_damaged(step),
            7 => self.pes[id % 2].in_flight.clear(),
            8 => self.now += step.duration(),
            9 => {
                let pause = step.duration().min(Duration::from_secs(20));
                (0..=id % 8).for_each(|_| self.exchange_after(pause));
            }
            _ => self.cause_event(id, step),
        }
    }

    fn poll(&mut self) {
        self.pes.iter_mut().for_each(|pe| pe.poll(self.now));
    }

    /// Delivers every message in flight. Whatever a PE has received, what it sends must be well formed.
    fn exchange(&mut self) {
        for from in [NEAR, FAR] {
            for message in std::mem::take(&mut self.pes[from].in_flight) {
                let result = self.pes[1 - from].receive(message.clone(), self.now);
                assert!(!matches!(result, Err(ControlError::Malformed(_))), "{result:?} of {message:02x?}");
            }
            self.poll();
        }
    }

    fn exchange_after(&mut self, pause: Duration) {
        self.now += pause;
        self.poll();
        self.exchange();
    }

    /// Delivers a damaged copy of a message that is on its way to the near PE.
    fn deliver_damaged(&mut self, mut step: Step) {
        let index = step.below(self.pes[FAR].in_flight.len().max(1));
        let Some((mut destination, bytes)) = self.pes[FAR].in_flight.get(index).cloned() else { return };
        let (mut copy, damages) = ([bytes], [(); 2].map(|()| Damage::read(&mut step)));
        damages.iter().for_each(|damage| damage.apply(&mut copy, step.0));
        let [mut bytes] = copy;
        // No packet buffer holds more than this.
        bytes.truncate(16_000);
        if bytes.starts_with(&IPV4_CHANNEL) {
            repair_ip(&mut bytes[4..]);
        }
        // The copy is for the near PE's OAM, and must not be switched through to the far PE.
        if let Destination::Channel { ttl_expires, .. } = &mut destination {
            *ttl_expires = true;
        }
        _ = self.pes[NEAR].receive((destination, bytes), self.now);
    }

    /// Does what an operator, a link, the data plane or LDP might do to one of the PEs.
    fn cause_event(&mut self, id: usize, mut step: Step) {
        let (what, index, now, pw) = (step.below(8), step.below(2), self.now, PwId::new(id));
        let pe = &mut self.pes[index];
        match what {
            0 => _ = pe.oam.ping(pw, step.duration(), now),
            1 => pe.oam.set_link(PortId::new(id % 8), step.flag(), now),
            2 => pe.oam.set_next_hop(TunnelId::new(id % 4), step.flag()),
            3 => pe.oam.set_congestion_halt(pw, step.flag(), now),
            4 => pe.oam.set_sequence_fault(pw, now),
            5 => _ = pe.oam.restart(pw, now),
            6 => {
                let Some(&pw) = pe.signalled().iter().cycle().nth(id) else { return };
                let bound = Signalling::Bound { fec: fec(index), bfd: !step.flag(), ping: !step.flag() };
                let signalling = if step.flag() { unbound() } else { bound };
                pe.oam.set_signalling(pw, signalling, Some(fec(index)), PwStatus(step.octet().into()), now);
            }
            _ => pe.reload(step.pick(&FILES), now),
        }
    }

    /// Puts the whole file back on both PEs, and ends every fault that an event has caused.
    fn end_faults(&mut self) {
        self.exchange();
        // A forged status may be one that never expires, so only a new cross-connect is sure to be rid of it.
        if self.has_forged {
            self.pes[NEAR].reload(File::Empty, self.now);
        }
        for (index, pe) in self.pes.iter_mut().enumerate() {
            pe.reload(File::Whole, self.now);
            pe.model.ports.ids().for_each(|port| pe.oam.set_link(port, true, self.now));
            pe.model.tunnels.ids().for_each(|tunnel| pe.oam.set_next_hop(tunnel, true));
            pe.model.pws.ids().for_each(|pw| _ = pe.oam.restart(pw, self.now));
            for pw in pe.signalled() {
                let bound = Signalling::Bound { fec: fec(index), bfd: true, ping: true };
                pe.oam.set_signalling(pw, bound, None, PwStatus(0), self.now);
            }
        }
    }

    /// Asserts that the cross-connects come up within three minutes. That is time for LMI to recover and to
    /// send a full status, but not for a status message to be refreshed.
    fn assert_recovery(&mut self) {
        let still_down = |network: &Self| network.pes.iter().flat_map(Pe::still_down).next().is_some();
        for _ in 0..360 {
            self.exchange_after(Duration::from_millis(500));
            if !still_down(self) {
                return;
            }
        }
        panic!("still down: {:?}", self.pes.each_ref().map(|pe| Vec::from_iter(pe.still_down())));
    }
}

const ECHO_REQUEST: &str = "0001 0001 0104 0000 00000001 00000001 0000000000000000 0000000000000000";

/// Returns each of these scripts, once for each choice of LMI settings.
fn seeds() -> Vec<Bytes> {
    let scripts = [
        // LDP binds a pseudowire, a message is damaged, time jumps, and the port `fr` goes down.
        "0a 06 06 00 | 0a 06 06 01 | 09 06 0c ff | 08 00 0d ff | 05 00 00 02000120 | 09 03 0f ff |
         0a 01 01 01 00 | 09 02 0c ff"
            .into(),
        // Each PE pings the other, and the far PE's ATM link goes down.
        "09 04 0c ff | 0a 00 00 00 0c ff | 0a 00 00 01 0c ff | 05 00 00 01002802 | 03 | 03 | 0a 02 01 01 00 |
         09 04 0d ff | 08 00 18 ff"
            .into(),
        // LMI messages of each type are forged.
        "00 00 0001 0308 0075 95 010100 03020100 | 00 00 fcf1 0309 007d 010100 03020101 0706 0066 0a 000000 |
         00 00 0001 0308 007d 510102 5703 06b082"
            .into(),
        // Status messages, a BFD packet and a ping are forged.
        format!(
            "01 02 10000027 0258 0800 096a 0004 00000006 | 08 00 0d ff |
             01 02 10000027 0001 0880 096a 0004 00000000 |
             01 00 10000007 20400318 00000001 00000000 000f4240 000f4240 00000000 | 0a 06 06 00 |
             02 06 {ECHO_REQUEST} 0001 0014 000a 000e c0000202 c0000201 00000001 0019 0000
                   0003 0004 02010101 0063 0000"
        ),
        // A stitched pseudowire is pinged from end to end, and then has a fault at its end and in its middle.
        "09 07 0b ff | 0a 07 00 01 0c ff | 03 | 03 | 0a 03 01 01 00 | 09 03 0c ff | 0a 02 02 00 00 | 07 00 |
         0a 01 06 00 | 09 03 0f ff"
            .into(),
        // Locally switched circuits fail, and both PEs go through every file, with and without messages lost.
        "09 07 0f ff | 0a 04 01 00 00 | 0a 05 01 00 00 | 0a 00 07 00 03 | 09 03 0c ff | 0a 00 07 01 02 |
         07 01 | 0a 00 07 00 01 | 09 02 0f ff | 0a 00 07 00 02 | 0a 00 07 01 03 | 03"
            .into(),
    ];
    let for_each_choice = |steps: String| {
        (0..LMI_SETTINGS.len()).map(move |choice| script(&hexes(&format!("{choice:02x} | {steps}"))))
    };
    scripts.into_iter().flat_map(for_each_choice).collect()
}

fn words() -> Vec<Bytes> {
    hexes(&format!(
        "10000007 | 80000007 | 10000021 | 10000027 | 096a 0004 | 0001 0008 0010 0004 00017000 |
         0003 0004 02 | 0703 06b082 | 5703 06b882 | 5704 00088c82 | 0705 000002cc84 | ffffffff | 00000001 |
         {ECHO_REQUEST}"
    ))
}
