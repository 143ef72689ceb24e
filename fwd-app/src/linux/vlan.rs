//! Finds Linux's own 802.1Q sub-interface, which is the host interface of an AF_PACKET port with a `vlan`.
//!
//! [`crate::ports`] defines *host interface*.

use anyhow::Context;
use rtnetlink::packet_route::RouteNetlinkMessage::{GetLink, NewLink};
use rtnetlink::packet_route::link::{InfoData, InfoVlan, LinkAttribute, LinkInfo, LinkMessage, VlanProtocol};

use super::netlink;

/// Returns the index of the sub-interface for `vlan` on the interface `parent`, if Linux has one.
pub(crate) async fn vlan_ifindex(parent: u32, vlan: u16) -> anyhow::Result<Option<u32>> {
    let kernel = netlink::connect()?;
    let links = netlink::dump(&kernel, GetLink(LinkMessage::default())).await;
    Ok(links.context("cannot list the Linux interfaces")?.iter().find_map(|entry| match entry {
        NewLink(link) if is_sub_interface(link, parent, vlan) => Some(link.header.index),
        _ => None,
    }))
}

fn is_sub_interface(link: &LinkMessage, parent: u32, vlan: u16) -> bool {
    let has_tag = |info: &LinkInfo| {
        matches!(info, LinkInfo::Data(InfoData::Vlan(settings))
            if settings.contains(&InfoVlan::Id(vlan))
                && !settings.contains(&InfoVlan::Protocol(VlanProtocol::Ieee8021Ad)))
    };
    let has = |wanted: &dyn Fn(&LinkAttribute) -> bool| link.attributes.iter().any(wanted);
    has(&|attribute| *attribute == LinkAttribute::Link(parent))
        && has(&|attribute| matches!(attribute, LinkAttribute::LinkInfo(infos) if infos.iter().any(has_tag)))
        // If the parent is in another namespace, its index may equal ours by chance.
        && !has(&|attribute| matches!(attribute, LinkAttribute::LinkNetNsId(_)))
}

#[cfg(test)]
mod tests {
    use rtnetlink::LinkVlan;

    use super::*;

    #[test]
    fn parent_and_tag_must_both_match() {
        let link = LinkVlan::new("eth0.100", 7, 100).build();
        assert!(is_sub_interface(&link, 7, 100));
        assert!(!is_sub_interface(&link, 8, 100));
        assert!(!is_sub_interface(&link, 7, 101));
        let service_tag = LinkVlan::new("eth0.100", 7, 100)
            .append_info_data(InfoVlan::Protocol(VlanProtocol::Ieee8021Ad))
            .build();
        assert!(!is_sub_interface(&service_tag, 7, 100));
    }
}
