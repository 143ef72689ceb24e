//! Maps a port's kind of link to the link types of pcap and pcapng files, for reading and writing captures.

use fwd_core::config::Link;
use pcap_file::DataLink;

/// Returns the link types that are accepted for a link's frames. The first is the one that is written.
pub(crate) fn of(link: Link) -> &'static [DataLink] {
    match link {
        Link::Ethernet => &[DataLink::ETHERNET],
        Link::FrameRelay => &[DataLink::FRELAY],
        Link::Hdlc => &[DataLink::C_HDLC, DataLink::PPP_HDLC],
        Link::Ppp => &[DataLink::PPP, DataLink::PPP_HDLC],
        Link::Atm => &[DataLink::USER0],
    }
}

/// Fails, with a message that names both types, unless a file of type `found` holds frames of `link`.
pub(crate) fn check(found: DataLink, link: Link) -> anyhow::Result<()> {
    anyhow::ensure!(
        of(link).contains(&found),
        "its link type is {}, but the port takes {}",
        name(found),
        name(of(link)[0])
    );
    Ok(())
}

fn name(link_type: DataLink) -> String {
    let number = u32::from(link_type);
    match link_type {
        DataLink::ETHERNET => format!("Ethernet ({number})"),
        DataLink::FRELAY => format!("Frame Relay ({number})"),
        DataLink::C_HDLC => format!("HDLC ({number})"),
        DataLink::PPP | DataLink::PPP_HDLC => format!("PPP ({number})"),
        DataLink::USER0 => format!("ATM cells ({number})"),
        DataLink::LINUX_SLL => format!("Linux cooked capture ({number})"),
        DataLink::Unknown(_) => format!("number {number}"),
        other => format!("{other:?} ({number})"),
    }
}
