//! An item of `connections`: two circuits that are switched locally, or two pseudowire segments that are
//! stitched.

use std::time::Duration;

use crate::model::{
    Ac, CircuitId, Contract, CrossConnect, Demux, DirectionId, Endpoint, Id, Model, PortId, Pw, PwFormat,
    PwType, Qos, Side, TunnelId, UnexpectedSequence, XcId,
};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Connection {
    pub(crate) name: String,
    /// The file gives the type of stitched segments. For circuits, it is [`PwType::for_local_switching`].
    pub(crate) pw_type: PwType,
    pub(crate) mtu: u16,
    pub(crate) a: ConnectionEnd,
    pub(crate) b: ConnectionEnd,
}

/// One end of a connection. The reader ensures that both ends are of the same variant.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ConnectionEnd {
    Circuit {
        /// The index of the port in `Config::ports`.
        port: usize,
        circuit: CircuitId,
        police: Option<Contract>,
    },
    Segment {
        /// The index of the tunnel in `Config::tunnels`.
        tunnel: usize,
        /// This is never an L2TPv3 session.
        demux: Demux,
        /// The pseudowire type as LDP names it. Both ends have the same one.
        type_code: u16,
        /// Whether the two terminating PEs use a control word. Both ends have the same value.
        control_word: bool,
        ttl: u8,
        status: bool,
    },
}

impl Connection {
    /// Adds this connection and its ends after the entries that `model` already has.
    pub(super) fn add_to(&self, model: &mut Model) {
        let xc = XcId::new(model.cross_connects.id_count());
        let (a, b) = (self.a.add_to(model, xc.from(Side::A)), self.b.add_to(model, xc.from(Side::B)));
        let Self { name, pw_type, mtu, .. } = self;
        model.cross_connects.push(CrossConnect { name: name.clone(), pw_type: *pw_type, mtu: *mtu, a, b });
    }
}

impl ConnectionEnd {
    fn add_to(&self, model: &mut Model, inbound: DirectionId) -> Endpoint {
        match *self {
            Self::Circuit { port, circuit, police } => {
                Endpoint::Ac(model.acs.push(Ac { inbound, port: PortId::new(port), circuit, police }))
            }
            // Sequencing, fragmentation, marking and BFD are left to the two terminating PEs.
            Self::Segment { tunnel, ref demux, type_code, control_word, ttl, status } => {
                Endpoint::Pw(model.pws.push(Pw {
                    inbound,
                    tunnel: TunnelId::new(tunnel),
                    demux: demux.clone(),
                    type_code,
                    format: PwFormat { control_word, ..PwFormat::DEFAULT },
                    resync_after: 0,
                    unexpected_sequence: UnexpectedSequence::Deliver,
                    ttl,
                    pw_ttl: u8::MAX,
                    qos: Qos::default(),
                    cell_timeout: Duration::ZERO,
                    congestion: None,
                    status,
                    bfd: None,
                }))
            }
        }
    }
}
