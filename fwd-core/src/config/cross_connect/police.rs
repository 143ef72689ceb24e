//! Reads `police`, the traffic contract that the frames arriving on a circuit are held to.

use crate::config::problem::Checked;
use crate::config::quantity::{MAX_BITS, bits};
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::model::Contract;

const KEYS: Keys = &["cir", "bc", "be", "eir"];

/// Returns the contract of the circuit whose keys are in `end`, or `None` if it is not policed.
pub(in crate::config) fn read(end: &Section) -> Checked<Option<Contract>> {
    let Some(section) = end.section("police", KEYS)? else { return Ok(None) };
    let cir = section.required("cir", "the committed rate, like 64k, or 0", bits);
    let (bc, be, eir) = (section.or("bc", 0, bits), section.or("be", 0, bits), section.optional("eir", bits));
    let cir = cir?;
    let eir = if cir == 0 {
        eir?.ok_or_else(|| {
            section.error("eir", "is needed when `cir` is 0; add the excess rate, and its burst `be`")
        })?
    } else {
        section.ensure(bc? > 0, "bc", "is needed when `cir` is above 0; give the committed burst in bits")?;
        // By default, both buckets fill in the same interval, which Frame Relay calls Tc: Bc divided by CIR.
        let derived = u128::from(cir) * u128::from(be?) / u128::from(bc?);
        let derived = u64::try_from(derived).ok().filter(|&eir| eir <= MAX_BITS);
        eir?.or(derived)
            .ok_or_else(|| section.error("be", "makes cir × be / bc more than 1T; lower it, or give `eir`"))?
    };
    Ok(Some(Contract { cir, bc: bc?, eir, be: be? }))
}

pub(in crate::config) fn schema() -> Schema {
    Schema::mapping(KEYS)
}
