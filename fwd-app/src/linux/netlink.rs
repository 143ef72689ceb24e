//! Requests to the kernel over rtnetlink: single queries, dumps of whole tables, and neighbour
//! operations.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Context;
use futures_util::{Stream, StreamExt};
use fwd_core::wire::ethernet::MacAddr;
use rtnetlink::Handle;
use rtnetlink::packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload, Nla,
};
use rtnetlink::packet_route::link::{LinkAttribute, LinkMessage};
use rtnetlink::packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState,
};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};

use super::neighbour::{Entry, Request};

/// How long to wait for a reply. The kernel replies at once, but the library drops a reply that it cannot
/// parse.
const REPLY_TIMEOUT: Duration = Duration::from_secs(2);
const DUMP_TRIES: usize = 16;

type Message = NetlinkMessage<RouteNetlinkMessage>;

/// A neighbour's interface index and address.
pub(super) type NeighbourId = (u32, IpAddr);

/// Opens a netlink socket on the current tokio runtime. It closes when the last clone of the handle is
/// dropped.
pub(super) fn connect() -> anyhow::Result<Handle> {
    let (mut connection, handle, _) = rtnetlink::new_connection().context("cannot open a netlink socket")?;
    // The final message of a dump may be the only one that has the "interrupted" flag.
    connection.set_forward_done(true);
    tokio::spawn(connection);
    Ok(handle)
}

pub(super) fn io_error(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(message) => message.to_io(),
        other => io::Error::other(other),
    }
}

fn send(
    kernel: &Handle,
    message: RouteNetlinkMessage,
    flags: u16,
) -> io::Result<impl Stream<Item = Message>> {
    let mut request = NetlinkMessage::from(message);
    request.header.flags = NLM_F_REQUEST | flags;
    kernel.clone().request(request).map_err(io_error)
}

/// Sends a request with `flags` added to `NLM_F_REQUEST`, and returns the kernel's single reply. `None`
/// stands for any answer without content: a bare acknowledgement, the error that the entry or interface does
/// not exist, or the end of the answers. A timeout is an error without an errno.
pub(super) async fn query(
    kernel: &Handle,
    message: RouteNetlinkMessage,
    flags: u16,
) -> io::Result<Option<RouteNetlinkMessage>> {
    let mut answers = send(kernel, message, flags)?;
    match tokio::time::timeout(REPLY_TIMEOUT, answers.next()).await?.map(|answer| answer.payload) {
        Some(NetlinkPayload::InnerMessage(answer)) => Ok(Some(answer)),
        // Netlink sends an acknowledgement as an error with the code 0, and negates real errnos.
        Some(NetlinkPayload::Error(error))
            if ![0, libc::ENOENT, libc::ENODEV].contains(&-error.raw_code()) =>
        {
            Err(error.to_io())
        }
        _ => Ok(None),
    }
}

/// Reads a whole table. If it changes meanwhile, the dump may miss even unchanged entries, so it is repeated.
pub(super) async fn dump(
    kernel: &Handle,
    message: RouteNetlinkMessage,
) -> io::Result<Vec<RouteNetlinkMessage>> {
    for _ in 0..DUMP_TRIES {
        if let Some(entries) = read_dump(send(kernel, message.clone(), NLM_F_DUMP)?).await? {
            return Ok(entries);
        }
    }
    Err(io::Error::other("the table keeps changing"))
}

/// Collects a dump, or returns `None` if it was interrupted. It reads to the end in either case, since a
/// socket can run only one dump at a time.
async fn read_dump(
    mut parts: impl Stream<Item = Message> + Unpin,
) -> io::Result<Option<Vec<RouteNetlinkMessage>>> {
    let (mut entries, mut is_whole) = (Vec::new(), true);
    while let Some(part) = tokio::time::timeout(REPLY_TIMEOUT, parts.next()).await? {
        is_whole &= part.header.flags & NLM_F_DUMP_INTR == 0;
        match part.payload {
            NetlinkPayload::InnerMessage(entry) => entries.push(entry),
            NetlinkPayload::Done(end) if end.code < 0 => return Err(io::Error::from_raw_os_error(-end.code)),
            NetlinkPayload::Done(_) => return Ok(is_whole.then_some(entries)),
            NetlinkPayload::Error(error) => return Err(error.to_io()),
            _ => {}
        }
    }
    Err(io::ErrorKind::UnexpectedEof.into())
}

/// Returns whether `mac` is the address of the interface itself.
async fn is_own_mac(kernel: &Handle, ifindex: u32, mac: MacAddr) -> io::Result<bool> {
    let mut message = LinkMessage::default();
    message.header.index = ifindex;
    let answer = query(kernel, RouteNetlinkMessage::GetLink(message), 0).await?;
    let address = LinkAttribute::Address(mac.0.to_vec());
    Ok(matches!(answer, Some(RouteNetlinkMessage::NewLink(link)) if link.attributes.contains(&address)))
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

/// Returns whether another program has set the entry, or has asked the kernel to keep it fresh.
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
    let answer = query(kernel, RouteNetlinkMessage::GetNeighbour(neighbour_message(id)), 0).await?;
    let Some(RouteNetlinkMessage::NewNeighbour(message)) = answer else { return Ok(Entry::Absent) };
    let mac = message.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::LinkLocalAddress(octets) => octets[..].try_into().ok().map(MacAddr),
        _ => None,
    });
    Ok(match (message.header.state, mac) {
        _ if belongs_to_another(&message) => Entry::Fixed(mac),
        // With ARP off, Linux resolves every neighbour to the interface's own address. Only on the loopback
        // interface, whose address is zero, is that right.
        (NeighbourState::Noarp, Some(mac))
            if mac != MacAddr::default() && is_own_mac(kernel, id.0, mac).await? =>
        {
            Entry::Fixed(None)
        }
        (NeighbourState::Permanent | NeighbourState::Noarp, _) => Entry::Fixed(mac),
        (NeighbourState::Reachable | NeighbourState::Stale | NeighbourState::Delay, Some(mac)) => {
            Entry::Learnt(mac)
        }
        (NeighbourState::Probe, Some(mac)) => Entry::Probing(mac),
        (NeighbourState::Incomplete, _) => Entry::Resolving,
        // Resolution has failed or not begun, or the entry has no MAC address or an unknown state.
        _ => Entry::Absent,
    })
}

/// Has the kernel resolve or probe a neighbour. Either would turn a permanent entry into a learnt one, so the
/// caller must have read the entry just before.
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
    query(kernel, RouteNetlinkMessage::NewNeighbour(message), flags).await.map(drop)
}

#[cfg(test)]
mod tests {
    use rtnetlink::packet_core::{DoneMessage, NetlinkHeader};

    use super::*;

    /// Reads a dump of two links and a final message with status `code`, whose headers have these `flags`.
    /// Returns the number of entries.
    async fn entries(flags: &[u16], code: i32) -> io::Result<Option<usize>> {
        let link = NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewLink(LinkMessage::default()));
        let mut end = DoneMessage::default();
        end.code = code;
        let parts = [link.clone(), link, NetlinkPayload::Done(end)].into_iter().zip(flags).map(
            |(payload, &flags)| {
                let mut part = NetlinkMessage::new(NetlinkHeader::default(), payload);
                part.header.flags = flags;
                part
            },
        );
        Ok(read_dump(futures_util::stream::iter(parts)).await?.map(|entries| entries.len()))
    }

    #[tokio::test]
    async fn only_a_complete_dump_is_accepted() {
        assert_eq!(entries(&[0, 0, 0], 0).await.unwrap(), Some(2));
        assert_eq!(entries(&[0, NLM_F_DUMP_INTR, 0], 0).await.unwrap(), None);
        assert_eq!(entries(&[0, 0, NLM_F_DUMP_INTR], 0).await.unwrap(), None);
        assert_eq!(entries(&[0, 0, 0], -libc::ENOMEM).await.unwrap_err().kind(), io::ErrorKind::OutOfMemory);
        assert_eq!(entries(&[0, 0], 0).await.unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    }
}
