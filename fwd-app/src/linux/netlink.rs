//! Questions and requests to the kernel about one link or one neighbour.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Context;
use futures_util::StreamExt;
use fwd_core::wire::ethernet::MacAddr;
use rtnetlink::Handle;
use rtnetlink::packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload, Nla};
use rtnetlink::packet_route::link::{LinkFlags, LinkMessage};
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};

use super::neighbour::{Entry, Request};

/// The kernel answers at once, but an answer that cannot be parsed never arrives.
const PATIENCE: Duration = Duration::from_secs(2);

/// A neighbour's interface index and address.
pub(super) type NeighbourId = (u32, IpAddr);

/// Needs a tokio runtime. The socket closes with the last clone of the handle.
pub(super) fn connect() -> anyhow::Result<Handle> {
    let (connection, handle, _) = rtnetlink::new_connection().context("cannot open a netlink socket")?;
    tokio::spawn(connection);
    Ok(handle)
}

pub(super) fn io_error(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(message) => message.to_io(),
        other => io::Error::other(other),
    }
}

/// The kernel's one answer. `None` is an acknowledgement, or says that there is no such thing.
async fn ask(
    kernel: &Handle,
    message: RouteNetlinkMessage,
    flags: u16,
) -> io::Result<Option<RouteNetlinkMessage>> {
    let mut request = NetlinkMessage::from(message);
    request.header.flags = NLM_F_REQUEST | flags;
    let mut answers = kernel.clone().request(request).map_err(io_error)?;
    match tokio::time::timeout(PATIENCE, answers.next()).await?.map(|answer| answer.payload) {
        Some(NetlinkPayload::InnerMessage(answer)) => Ok(Some(answer)),
        Some(NetlinkPayload::Error(error))
            if ![0, libc::ENOENT, libc::ENODEV].contains(&-error.raw_code()) =>
        {
            Err(error.to_io())
        }
        _ => Ok(None),
    }
}

/// An interface that does not exist is down.
pub(super) async fn link_is_up(kernel: &Handle, ifindex: u32) -> io::Result<bool> {
    let mut message = LinkMessage::default();
    message.header.index = ifindex;
    let answer = ask(kernel, RouteNetlinkMessage::GetLink(message), 0).await?;
    let up = LinkFlags::Up | LinkFlags::LowerUp;
    Ok(matches!(answer, Some(RouteNetlinkMessage::NewLink(link)) if link.header.flags.contains(up)))
}

fn neighbour_message((ifindex, address): NeighbourId) -> NeighbourMessage {
    let mut message = NeighbourMessage::default();
    let (family, destination) = match address {
        IpAddr::V4(address) => (AddressFamily::Inet, address.into()),
        IpAddr::V6(address) => (AddressFamily::Inet6, address.into()),
    };
    message.header.family = family;
    message.header.ifindex = ifindex;
    message.attributes.push(NeighbourAttribute::Destination(destination));
    message
}

pub(super) fn neighbour_id(message: &NeighbourMessage) -> Option<NeighbourId> {
    let address = message.attributes.iter().find_map(|attribute| match *attribute {
        NeighbourAttribute::Destination(NeighbourAddress::Inet(address)) => Some(address.into()),
        NeighbourAttribute::Destination(NeighbourAddress::Inet6(address)) => Some(address.into()),
        _ => None,
    })?;
    Some((message.header.ifindex, address))
}

/// Whether another program has set the entry, or has asked the kernel to keep it fresh.
fn belongs_to_another(entry: &NeighbourMessage) -> bool {
    const NDA_FLAGS_EXT: u16 = 15;
    const NTF_EXT_MANAGED: u32 = 1;
    let mut flags = [0; 4];
    if let Some(attribute) = entry
        .attributes
        .iter()
        .find(|found| found.kind() == NDA_FLAGS_EXT && found.value_len() == flags.len())
    {
        attribute.emit_value(&mut flags);
    }
    entry.header.flags.contains(NeighbourFlags::ExtLearned)
        || u32::from_ne_bytes(flags) & NTF_EXT_MANAGED != 0
}

pub(super) async fn neighbour_entry(kernel: &Handle, id: NeighbourId) -> io::Result<Entry> {
    let answer = ask(kernel, RouteNetlinkMessage::GetNeighbour(neighbour_message(id)), 0).await?;
    let Some(RouteNetlinkMessage::NewNeighbour(message)) = answer else { return Ok(Entry::Absent) };
    let mac = message.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::LinkLocalAddress(octets) => octets[..].try_into().ok().map(MacAddr),
        _ => None,
    });
    Ok(match (message.header.state, mac) {
        _ if belongs_to_another(&message) => Entry::Fixed(mac),
        (NeighbourState::Permanent | NeighbourState::Noarp, _) => Entry::Fixed(mac),
        (NeighbourState::Reachable | NeighbourState::Stale | NeighbourState::Delay, Some(mac)) => {
            Entry::Learnt(mac)
        }
        (NeighbourState::Probe, Some(mac)) => Entry::Probing(mac),
        (NeighbourState::Incomplete, _) => Entry::Resolving,
        _ => Entry::Absent,
    })
}

/// Either request would turn a permanent entry into a learnt one, so read the entry just before.
pub(super) async fn request(kernel: &Handle, id: NeighbourId, request: Request) -> io::Result<()> {
    let mut message = neighbour_message(id);
    // Without NLM_F_REPLACE the entry keeps its MAC and its router flag.
    let mut flags = NLM_F_ACK;
    match request {
        Request::Resolve => {
            message.header.flags = NeighbourFlags::Use;
            flags |= NLM_F_CREATE;
        }
        Request::Probe => message.header.state = NeighbourState::Probe,
    }
    ask(kernel, RouteNetlinkMessage::NewNeighbour(message), flags).await.map(drop)
}
