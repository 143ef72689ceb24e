//! Checks one port: the interface that it runs on, and then its host interface. It logs each problem when
//! that begins and when it ends, and publishes the present ones.
//!
//! [`crate::ports`] defines *host interface*.

use std::sync::Arc;

use anyhow::Result;
use fwd_core::model::{MacAddr, Port, PortId};

use super::own_interface::{OwnInterface, report_enslavement, report_resolution};
use crate::dpdk::{Device, Interface};
use crate::linux::{self, HostTap, Link, LinkTable};
use crate::ports::backend::shared_with_linux;
use crate::ports::changed_links::CHANGED_LINKS;
use crate::ports::device::{HostInterface, PortDevice};
use crate::ports::problem::{Kind, Problems};

pub(super) struct Checker {
    id: PortId,
    port: Port,
    device: Option<Arc<PortDevice>>,
    /// This is `None` unless the port runs on a Linux interface.
    own: Option<OwnInterface>,
    host: Host,
    problems: Problems,
    /// Whether the last check failed. Only the first of a run of failures is logged.
    is_failing: bool,
}

/// The kind of a port's host interface.
enum Host {
    None,
    /// It is the interface that the port runs on.
    Own,
    /// It is Linux's sub-interface for this VLAN, which may be missing.
    Vlan {
        vlan: u16,
        ifindex: Option<u32>,
    },
    /// It is a TAP, which has no index while it is deleted or in another namespace.
    Tap {
        tap: HostTap,
        is_present: bool,
    },
}

fn on_interface(device: Option<&PortDevice>) -> Option<(&Device, &Interface)> {
    let device = device?.polled()?;
    Some((device, device.interface()?))
}

impl Checker {
    pub(super) fn new(
        id: PortId,
        port: Port,
        device: Option<Arc<PortDevice>>,
        host: Option<HostInterface>,
    ) -> Self {
        let ifindex = host.as_ref().map(|host| host.ifindex);
        let host = match (host.and_then(|host| host.tap), port.vlan) {
            (Some(tap), _) => Host::Tap { tap, is_present: true },
            _ if shared_with_linux(&port).is_none() => Host::None,
            (None, Some(vlan)) => Host::Vlan { vlan, ifindex },
            (None, None) => Host::Own,
        };
        let own = on_interface(device.as_deref()).map(|(_, interface)| OwnInterface::new(interface));
        Self { id, port, device, own, host, problems: Problems::default(), is_failing: false }
    }

    /// Returns the port's MAC address, if it comes from a Linux interface or from the configuration.
    pub(super) fn mac(&self) -> Option<MacAddr> {
        self.port.mac.or(self.own.as_ref().map(|own| own.mac))
    }

    pub(super) fn host_ifindex(&self) -> Option<u32> {
        match &self.host {
            Host::None => None,
            Host::Own => on_interface(self.device.as_deref()).map(|(_, interface)| interface.ifindex()),
            Host::Vlan { ifindex, .. } => *ifindex,
            Host::Tap { tap, is_present } => is_present.then_some(tap.ifindex),
        }
    }

    /// Returns the index of each of the port's interfaces, or `None` for one that is missing.
    pub(super) fn indices(&self) -> impl Iterator<Item = Option<u32>> {
        let own = on_interface(self.device.as_deref())
            .map(|(_, interface)| (!self.problems.has(Kind::Removed)).then(|| interface.ifindex()));
        let host = matches!(self.host, Host::Vlan { .. } | Host::Tap { .. }).then(|| self.host_ifindex());
        own.into_iter().chain(host)
    }

    /// `is_addressed` says that neighbours send to the port's MAC address.
    pub(super) async fn check(&mut self, links: &LinkTable, is_addressed: bool) {
        let mut problems = Problems::default();
        let outcome = self.find_problems(links, is_addressed, &mut problems).await;
        let was_failing = std::mem::replace(&mut self.is_failing, outcome.is_err());
        match outcome {
            Ok(()) => self.publish(problems),
            Err(_) if was_failing => {}
            Err(error) => {
                tracing::warn!(port = ?self.port.name, "cannot read its Linux interface: {error:#}")
            }
        }
        CHANGED_LINKS.add(self.id);
        if let Host::Tap { tap, is_present: true } = &self.host
            && let Err(error) = tap.set_carrier(self.device.as_deref().is_none_or(PortDevice::is_up))
        {
            tracing::warn!(port = ?self.port.name, "cannot tell Linux of the link: {error}");
        }
    }

    async fn find_problems(
        &mut self,
        links: &LinkTable,
        is_addressed: bool,
        problems: &mut Problems,
    ) -> Result<()> {
        let on_interface = on_interface(self.device.as_deref());
        if let Some((own, on_interface)) = self.own.as_mut().zip(on_interface) {
            own.check(&self.port, on_interface, links, is_addressed, problems).await?;
        }
        let mac = self.mac();
        match (&mut self.host, on_interface) {
            (Host::Tap { tap, is_present }, _) => {
                tap.mac = mac.unwrap_or(tap.mac);
                match tap.restore(links).await {
                    Ok(link) => report_host_interface(&link, problems),
                    Err(error) => problems.add(
                        Kind::HostInterface,
                        format_args!("cannot restore the host interface: {error:#}"),
                    ),
                }
                *is_present = linux::name_of(tap.ifindex).is_some();
            }
            (Host::Vlan { vlan, ifindex }, Some((_, parent))) => {
                if ifindex.and_then(linux::name_of).is_none() {
                    let was_present = ifindex.is_some() || self.problems.has(Kind::HostInterface);
                    *ifindex = linux::vlan_ifindex(parent.ifindex(), *vlan).await?;
                    if was_present && ifindex.is_none() {
                        problems.add(
                            Kind::HostInterface,
                            format_args!("the sub-interface for VLAN {vlan} is gone"),
                        );
                    }
                }
                if let Some(ifindex) = *ifindex
                    && let Some(link) = links.read(ifindex).await?
                {
                    report_host_interface(&link, problems);
                    report_resolution(&link, mac, problems);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn publish(&mut self, problems: Problems) {
        let port = &self.port.name;
        for ended in self.problems.0.iter().filter(|old| !problems.has(old.kind)) {
            tracing::info!(?port, problem = ended.kind.code(), "the problem with its interface has ended");
        }
        for new in problems.0.iter().filter(|new| !self.problems.0.contains(new)) {
            tracing::warn!(?port, problem = new.kind.code(), "{}", new.text);
        }
        self.device.iter().for_each(|device| *device.problems.lock() = problems.clone());
        self.problems = problems;
    }
}

/// Reports what an operator may have meant to do to a TAP or a sub-interface, and so is not undone.
fn report_host_interface(link: &Link, problems: &mut Problems) {
    if !link.is_enabled {
        problems.add(
            Kind::HostInterface,
            format_args!(
                "the host interface is down, and resolves no next hop; run `ip link set {} up`",
                link.name
            ),
        );
    }
    report_enslavement(link, problems);
}
