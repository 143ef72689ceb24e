//! Circuit receive: turns a customer's frame into a payload, and checks it against the MTU.

use fwd_core::payload::{Assembly, Circuit, Payload};
use fwd_core::{DropReason, Frame, Marks};

use crate::packet::{Metadata, UNTAGGED};
use crate::params::{Params, flag};
use fwd_core::payload::framing::Framing;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct AcRx {
    pub(crate) circuit: Circuit,
    pub(crate) mtu: u16,
}

impl AcRx {
    /// Adds this half to the fast path's description of its slot.
    pub(crate) fn describe(&self, framing: Framing, params: &mut Params) {
        params.strip_len = match framing {
            Framing::Whole | Framing::TaggedEthernet => 0,
            Framing::Ppp => 2,
            Framing::Q922 { .. } | Framing::RawEthernet => self.circuit.bits_and_len().1 as u32,
        };
        params.limit_payload(self.mtu);
        params.set(flag::FROM_CIRCUIT, true);
        params.set(flag::POPS_TAGS, framing == Framing::RawEthernet && params.strip_len > 0);
    }

    /// Removes the circuit's header, and notes its flags and its priority in `meta`. Returns whether the
    /// payload fits the MTU.
    #[inline(always)]
    pub(crate) fn receive<P: Payload>(
        &self,
        frame: &mut Frame,
        meta: &mut Metadata,
    ) -> Result<bool, DropReason> {
        let native = P::strip(frame, self.circuit)?;
        (meta.marks, meta.priority) = (native.marks, native.priority.unwrap_or(UNTAGGED));
        Ok(fits_mtu::<P>(frame, meta.marks, self.mtu))
    }
}

/// Returns whether `mtu` allows `payload`. The MTU of an AAL5 circuit does not apply to its OAM cells.
#[inline(always)]
pub(super) fn fits_mtu<P: Payload>(payload: &Frame, marks: Marks, mtu: u16) -> bool {
    P::fits(payload, mtu.into()) || P::SPEC.assembly == Assembly::Segmented && marks.has(Marks::ADMIN_CELL)
}
