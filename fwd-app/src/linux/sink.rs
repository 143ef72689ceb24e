//! Keeps Linux from sending ICMP errors in reply to the tunnelled packets that the PE terminates.
//!
//! On an AF_PACKET port Linux gets its own copy of each packet, and answers with an ICMP error if no socket
//! is bound to its protocol or UDP port. A *sink* is a socket that is bound there and discards everything.
//!
//! [`crate::ports`] defines *subport*.

use std::collections::{HashMap, HashSet};
use std::io;
use std::net::{IpAddr, SocketAddr};

use fwd_core::model::{Carrier, Model, PortId, Role};
use fwd_core::wire::ip;
use fwd_core::wire::tunnel::Transport;
use socket2::{Domain, SockFilter, Socket, Type};

/// The open sinks, by local address and service. Dropping this value closes them.
#[derive(Default)]
pub(crate) struct Sinks {
    sockets: HashMap<(IpAddr, Service), Socket>,
}

impl Sinks {
    /// Opens and closes sinks, so that there is one for each IP tunnel and each subport whose packets can
    /// arrive on a port that Linux also receives from. `is_shared` says that of a port.
    pub(crate) fn update(&mut self, model: &Model, is_shared: impl Fn(PortId) -> bool) {
        let has_shared_core = model.ports.iter().any(|(id, port)| port.role == Role::Core && is_shared(id));
        let tunnels = model.tunnels.values().filter(|_| has_shared_core);
        let tunnels = tunnels
            .filter_map(|tunnel| Some((tunnel.ends?.local, of_tunnel(tunnel.kind.format().transport?))));
        let circuits =
            model.ports.values().filter_map(|port| port.via().filter(|via| is_shared(via.parent())));
        let mut services: HashSet<_> =
            tunnels.chain(circuits.map(|via| (via.ends.local, of_circuit(via.carrier)))).collect();

        let open = |(address, (protocol, port))| {
            let local = SocketAddr::new(address, port);
            sink(protocol, local)
                .inspect_err(|error| {
                    tracing::warn!(%local, protocol, %error, "Linux may answer this flow's packets as well")
                })
                .ok()
        };
        self.sockets.retain(|service, _| services.remove(service));
        self.sockets.extend(services.into_iter().filter_map(|service| Some((service, open(service)?))));
    }
}

/// An IP protocol number, and the local port number if the protocol is UDP.
type Service = (u8, u16);

fn of_tunnel(transport: Transport) -> Service {
    match transport {
        Transport::Udp { destination, .. } => (ip::UDP, destination),
        Transport::Gre(_) => (ip::GRE, 0),
        Transport::Ip(protocol) => (protocol, 0),
    }
}

fn of_circuit(carrier: Carrier) -> Service {
    match carrier {
        Carrier::Udp { local_port, .. } => (ip::UDP, local_port),
        Carrier::Gre { .. } => (ip::GRE, 0),
    }
}

fn sink(protocol: u8, local: SocketAddr) -> io::Result<Socket> {
    let kind = if protocol == ip::UDP { Type::DGRAM } else { Type::RAW };
    let socket = Socket::new(Domain::for_address(local), kind, Some(i32::from(protocol).into()))?;
    // A filter discards every packet. An unread raw socket would fill up, and Linux would then treat it as
    // absent.
    socket.attach_filter(&[SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0)])?;
    // IP_FREEBIND is needed because Linux may be given the address later, or never.
    if local.is_ipv4() { socket.set_freebind_v4(true) } else { socket.set_freebind_v6(true) }?;
    socket.bind(&local.into())?;
    Ok(socket)
}
