//! Every way that a packet ends: sent, taken by the control plane, or dropped. Each is counted here, except
//! what the express lane [transmits at once](Output::transmit_now).

use std::sync::Arc;

use fwd_core::config::Config;
use fwd_core::pw_state::Nanos;
use fwd_core::pw_state::meter::Bucket;
use fwd_core::{DropReason, Marks};

use crate::counters::{Account, Incidents};
use crate::packet::Packet;
use crate::sizing::MAX_PIECES;
use crate::tap::{Loss, Tap};
use crate::{BURST, Buffer, Dataplane, Io, PortCounters, Punt, sizing};

/// Packets waiting for one device. All the pieces of one frame fit.
const OUTBOX: usize = MAX_PIECES;

/// What a packet adds to the counters once the device has taken it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Receipt {
    pub(crate) account: Account,
    /// The customer's frames in it. Of a frame in pieces, only the last piece counts.
    pub(crate) frames: u16,
    pub(crate) payload_len: u16,
    pub(crate) marks: Marks,
    /// The port that it leaves by, and its length there. A `via` port's device adds headers.
    pub(crate) port: u16,
    pub(crate) port_len: u16,
    pub(crate) device_len: u16,
}

impl Receipt {
    pub(crate) const CONTROL: Self = Self::new(Account::NONE, 0, 0, Marks::NONE);

    #[inline(always)]
    pub(crate) const fn new(account: Account, frames: u16, payload_len: usize, marks: Marks) -> Self {
        Self { account, frames, payload_len: payload_len as u16, marks, port: 0, port_len: 0, device_len: 0 }
    }

    #[inline(always)]
    pub(crate) fn leaving(self, port: u16, port_len: usize, device_len: usize) -> Self {
        Self { port, port_len: port_len as u16, device_len: device_len as u16, ..self }
    }

    /// For one piece of a frame.
    pub(crate) fn for_piece(self, is_last: bool) -> Self {
        if is_last { self } else { Self::new(self.account, 0, 0, Marks::NONE) }
    }
}

/// A packet with all its headers.
pub(crate) struct Parcel<B> {
    pub(crate) buffer: B,
    pub(crate) receipt: Receipt,
}

impl<B: Buffer> Parcel<B> {
    #[inline(always)]
    pub(crate) fn new(packet: Packet<B>, receipt: Receipt, port: u16, port_len: usize) -> Self {
        Self { receipt: receipt.leaving(port, port_len, packet.len()), buffer: packet.into_buffer() }
    }
}

struct Outbox<B> {
    packets: Vec<B>,
    receipts: Box<[Receipt; OUTBOX]>,
}

/// Kinds of control traffic. Each has an allowance on each port, so that a flood of one spares the rest.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Allowance {
    Lmi,
    Channel,
    /// ARP and ICMPv6, without which no next hop stays resolved.
    Neighbours,
    Linux,
}

impl Allowance {
    /// Packets a second, and in a burst.
    const LIMITS: [(u64, u64); 4] = [(200, 256), (50_000, 2048), (2_000, 256), (10_000, 512)];

    /// The BFD that is configured comes on top, so that it is never taken for a flood.
    fn buckets(bfd_rate: u64) -> [Bucket; 4] {
        let mut limits = Self::LIMITS;
        limits[Self::Channel as usize].0 += bfd_rate;
        limits.map(|(rate, burst)| Bucket::new(rate, burst))
    }
}

/// What an [`Output`] has for each port.
pub(crate) struct Fittings<B> {
    outboxes: Box<[Option<Outbox<B>>]>,
    waiting: Vec<u16>,
    allowances: Box<[[Bucket; 4]]>,
    has_refused: Box<[bool]>,
}

impl<B> Fittings<B> {
    pub(crate) fn new(config: &Config) -> Self {
        let outbox =
            || Outbox { packets: Vec::with_capacity(OUTBOX), receipts: Box::new([Receipt::CONTROL; OUTBOX]) };
        Self {
            outboxes: config.ports.iter().map(|port| port.via().is_none().then(outbox)).collect(),
            waiting: Vec::with_capacity(config.ports.len()),
            allowances: vec![Allowance::buckets(sizing::bfd_rate(config)); config.ports.len()].into(),
            has_refused: vec![false; config.ports.len()].into(),
        }
    }
}

pub(crate) struct Output<I: Io> {
    pub(crate) io: I,
    pub(crate) shared: Arc<Dataplane>,
    pub(crate) worker: usize,
    /// While a capture runs.
    pub(crate) tap: Option<Box<Tap>>,
    /// By port. A `via` port has none.
    outboxes: Box<[Option<Outbox<I::Buffer>>]>,
    waiting: Vec<u16>,
    spent: Vec<I::Buffer>,
    allowances: Box<[[Bucket; 4]]>,
    /// By port: whether its device has refused a pseudowire's packet since its shaper last asked.
    has_refused: Box<[bool]>,
}

impl<I: Io> Output<I> {
    pub(crate) fn new(io: I, shared: Arc<Dataplane>, worker: usize, config: &Config) -> Self {
        let Fittings { outboxes, waiting, allowances, has_refused } = Fittings::new(config);
        Self {
            io,
            shared,
            worker,
            waiting,
            spent: Vec::with_capacity(BURST),
            tap: None,
            allowances,
            has_refused,
            outboxes,
        }
    }

    /// Leaves the old ones in `fittings`, empty.
    pub(crate) fn refit(&mut self, fittings: &mut Fittings<I::Buffer>) {
        self.flush();
        std::mem::swap(&mut self.outboxes, &mut fittings.outboxes);
        std::mem::swap(&mut self.waiting, &mut fittings.waiting);
        std::mem::swap(&mut self.allowances, &mut fittings.allowances);
        std::mem::swap(&mut self.has_refused, &mut fittings.has_refused);
    }

    pub(crate) fn take_refusal(&mut self, port: usize) -> bool {
        std::mem::take(&mut self.has_refused[port])
    }

    pub(crate) fn port(&self, port: usize) -> &PortCounters {
        &self.shared.ports[self.worker][port]
    }

    pub(crate) fn incidents(&self, account: Account) -> &Incidents {
        &self.shared.incidents[account.index()]
    }

    #[inline(always)]
    pub(crate) fn send(&mut self, device: u16, parcel: Parcel<I::Buffer>) {
        let Some(Some(outbox)) = self.outboxes.get_mut(usize::from(device)) else {
            return self.refuse(parcel, DropReason::QueueFull);
        };
        let position = outbox.packets.len();
        outbox.packets.push(parcel.buffer);
        outbox.receipts[position % OUTBOX] = parcel.receipt;
        if position == 0 {
            self.waiting.push(device);
        } else if position == OUTBOX - 1 {
            self.flush();
        }
    }

    /// Offers `packets` to the device, unless others wait before them or a capture must see them. The caller
    /// counts them.
    pub(crate) fn transmit_now(&mut self, device: u16, packets: &mut Vec<I::Buffer>) -> bool {
        let is_clear = self.waiting.is_empty() && self.tap.is_none();
        if is_clear {
            self.io.transmit(device.into(), packets);
        }
        is_clear
    }

    /// Sends the pieces of one frame to the device at once. It takes a prefix, so the last piece,
    /// which counts the frame, leaves only if all do.
    pub(crate) fn send_pieces(&mut self, device: u16, pieces: &mut Vec<Parcel<I::Buffer>>) {
        let waiting = self.outboxes[usize::from(device)].as_ref().map_or(0, |outbox| outbox.packets.len());
        if waiting + pieces.len() > OUTBOX {
            self.flush();
        }
        pieces.drain(..).for_each(|piece| self.send(device, piece));
    }

    /// Transmits all that waits, and frees what was dropped.
    #[inline(never)]
    pub(crate) fn flush(&mut self) {
        for device in self.waiting.drain(..).map(usize::from) {
            let Some(outbox) = &mut self.outboxes[device] else { continue };
            let receipts = &outbox.receipts[..outbox.packets.len()];
            if let Some(tap) = &mut self.tap {
                tap.before_transmit(device, &mut outbox.packets, receipts);
            }
            self.io.transmit(device, &mut outbox.packets);
            let (taken, refused) = receipts.split_at(receipts.len() - outbox.packets.len());
            if let Some(tap) = &mut self.tap {
                tap.after_transmit(taken.len());
            }
            let ports = &self.shared.ports[self.worker];
            count_taken(&self.shared, ports, device, taken);
            if !refused.is_empty() {
                for receipt in refused {
                    count_refused(&self.shared, ports, receipt, DropReason::QueueFull);
                    self.has_refused[usize::from(receipt.port)] |= receipt.account != Account::NONE;
                }
                self.io.release(&mut outbox.packets);
            }
        }
        if !self.spent.is_empty() {
            self.io.release(&mut self.spent);
        }
    }

    /// Frees a buffer whose contents are accounted for.
    pub(crate) fn discard(&mut self, buffer: I::Buffer) {
        if self.spent.len() == BURST {
            self.io.release(&mut self.spent);
        }
        self.spent.push(buffer);
    }

    #[cold]
    pub(crate) fn refuse(&mut self, mut parcel: Parcel<I::Buffer>, reason: DropReason) {
        if let Some(tap) = &mut self.tap {
            tap.record_refused(&mut parcel.buffer, &parcel.receipt, reason);
        }
        count_refused(&self.shared, &self.shared.ports[self.worker], &parcel.receipt, reason);
        self.discard(parcel.buffer);
    }

    /// Drops a buffer that holds `frames` of a pseudowire's frames.
    #[cold]
    pub(crate) fn drop_frames(
        &mut self,
        account: Account,
        reason: DropReason,
        frames: u16,
        buffer: I::Buffer,
    ) {
        self.incidents(account).drops.add(reason, frames.into());
        self.note(Loss::Frame(reason));
        self.discard(buffer);
    }

    /// Counts frames whose cells or fragments are freed one by one.
    pub(crate) fn lose_in_pieces(&mut self, account: Account, reason: DropReason, frames: u64) {
        if frames > 0 {
            self.incidents(account).drops.add(reason, frames);
            self.note(Loss::Assembly(reason));
        }
    }

    fn note(&mut self, loss: Loss) {
        if let Some(tap) = &mut self.tap {
            tap.loss = Some(loss);
        }
    }

    #[cold]
    pub(crate) fn drop_on_port(&mut self, port: usize, reason: DropReason, buffer: I::Buffer) {
        self.port(port).drops.add(reason, 1);
        self.note(Loss::Frame(reason));
        self.discard(buffer);
    }

    /// Ends control traffic that needs no answer.
    #[cold]
    pub(crate) fn consume(&mut self, port: usize, buffer: I::Buffer) {
        self.port(port).control.add(1);
        self.discard(buffer);
    }

    #[cold]
    pub(crate) fn punt(
        &mut self,
        port: usize,
        allowance: Allowance,
        to: Punt,
        buffer: I::Buffer,
        now: Nanos,
    ) {
        if !self.allowances[port][allowance as usize].take(1, now) {
            return self.drop_on_port(port, DropReason::RateLimited, buffer);
        }
        match self.io.punt(to, buffer) {
            Ok(()) => self.port(port).control.add(1),
            Err(buffer) => self.drop_on_port(port, DropReason::QueueFull, buffer),
        }
    }

    /// A new packet that holds `bytes`.
    pub(crate) fn copy_of(&mut self, bytes: &[u8]) -> Result<Packet<I::Buffer>, DropReason> {
        let mut packet = Packet::new(self.io.allocate().ok_or(DropReason::QueueFull)?);
        match packet.edit(|frame| frame.append(bytes)) {
            Ok(()) => Ok(packet),
            Err(reason) => {
                self.discard(packet.buffer);
                Err(reason)
            }
        }
    }
}

#[inline(always)]
fn count_taken(shared: &Dataplane, ports: &[PortCounters], device: usize, receipts: &[Receipt]) {
    let mut device_bytes = 0;
    for receipt in receipts {
        device_bytes += usize::from(receipt.device_len);
        if let Some(counters) = shared.forwarded(receipt.account.direction()).get(receipt.account.slot()) {
            counters.add(receipt.frames, receipt.payload_len, receipt.marks);
        }
        if usize::from(receipt.port) != device {
            ports[usize::from(receipt.port)].tx.add(1, receipt.port_len.into());
        }
    }
    ports[device].tx.add(receipts.len(), device_bytes);
}

fn count_refused(shared: &Dataplane, ports: &[PortCounters], receipt: &Receipt, reason: DropReason) {
    match shared.incidents.get(receipt.account.index()) {
        Some(incidents) => incidents.drops.add(reason, receipt.frames.into()),
        None => ports[usize::from(receipt.port)].count_unsent(),
    }
}
