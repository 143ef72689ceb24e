//! The calls that the stages make to the world outside the engine: buffers, devices and the control plane.

use fwd_core::model::PortId;

use crate::buffer::Buffer;

/// What a packet for the control plane is, and where it came from. The numbers are the indices of a `PortId`
/// and a `PwId`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Punt {
    /// The packet is an LMI frame, with its Q.922 address.
    Lmi { port: usize },
    /// The packet is a message from a pseudowire's associated channel, from its channel header on.
    Channel { pseudowire: usize },
    /// The packet is an Ethernet frame for the port's host interface, without the port's own VLAN tag.
    Linux { port: usize },
}

/// The part of [`Io`](crate::Io) that the stages use, with the same meaning for each method.
///
/// Every `Io` is a `Driver`. The stages cannot depend on `Io` itself, because that trait also carries
/// replacements for the stages' own state.
pub(crate) trait Driver {
    type Buffer: Buffer;

    fn allocate(&mut self) -> Option<Self::Buffer>;

    fn release(&mut self, buffers: &mut Vec<Self::Buffer>);

    fn transmit(&mut self, device: PortId, packets: &mut Vec<Self::Buffer>);

    fn punt(&mut self, to: Punt, buffer: Self::Buffer) -> Result<(), Self::Buffer>;
}
