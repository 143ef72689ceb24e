//! Tests the shim's requests for flow rules and flow control, which no virtual driver supports. The functions
//! defined here replace DPDK's at link time, and use the layouts of `rte_flow.h` and `rte_ethdev.h`.

use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::ptr;

use dpdk_sys as sys;

/// This mirrors `struct rte_flow_item`, for a header of at least four octets.
#[repr(C)]
struct Item {
    kind: c_int,
    spec: *const [u8; 4],
    last: *const c_void,
    mask: *const [u8; 4],
}

/// This mirrors `struct rte_flow_action`, for the queue action.
#[repr(C)]
struct Action {
    kind: c_int,
    queue: *const u16,
}

/// This mirrors the start of `struct rte_eth_fc_conf`.
#[repr(C)]
struct FlowControl {
    thresholds: [u32; 3],
    mode: c_int,
}

const NO_PAUSE: c_int = 0;
const FULL_PAUSE: c_int = 3;

/// A flow rule: the first four octets of the header after Ethernet, their mask, and the queue.
type Rule = ([u8; 4], [u8; 4], u16);

thread_local! {
    static RULES: RefCell<Vec<Rule>> = const { RefCell::new(Vec::new()) };
    static MAX_RULES: Cell<usize> = const { Cell::new(usize::MAX) };
    static NEGOTIATED: Cell<c_int> = const { Cell::new(NO_PAUSE) };
    /// The pause mode that the mock NIC advertises, or `None` if it rejects any change.
    static ADVERTISED: Cell<Option<c_int>> = const { Cell::new(None) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rte_flow_create(
    _port: u16,
    _attributes: *const c_void,
    pattern: &[Item; 3],
    action: &Action,
    _error: *mut c_void,
) -> *const c_void {
    if RULES.with_borrow(Vec::len) == MAX_RULES.get() {
        return ptr::null();
    }
    // SAFETY: the shim points these at values that outlive the call.
    RULES.with_borrow_mut(|rules| rules.push(unsafe { (*pattern[1].spec, *pattern[1].mask, *action.queue) }));
    ptr::dangling()
}

#[unsafe(no_mangle)]
extern "C" fn rte_flow_flush(_port: u16, _error: *mut c_void) -> c_int {
    RULES.take();
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn rte_eth_dev_flow_ctrl_get(_port: u16, settings: *mut FlowControl) -> c_int {
    // SAFETY: the shim gives a whole `rte_eth_fc_conf` to fill in.
    unsafe { settings.write(FlowControl { thresholds: [0; 3], mode: NEGOTIATED.get() }) };
    0
}

#[unsafe(no_mangle)]
extern "C" fn rte_eth_dev_flow_ctrl_set(_port: u16, settings: &FlowControl) -> c_int {
    ADVERTISED.get().map_or(-1, |_| {
        ADVERTISED.set(Some(settings.mode));
        0
    })
}

/// Sets 64 rules, and returns the status and the rules that the mock NIC is left with.
fn set_rules(by_label: bool) -> (c_int, Vec<Rule>) {
    let queues = Vec::from_iter((0..64).map(|value| value % 3));
    // SAFETY: there are 64 queues, and no call reaches DPDK's ports.
    (unsafe { sys::pw_eth_set_rules(0, by_label, queues.as_ptr(), 64) }, RULES.take())
}

#[test]
fn a_vlan_rule_matches_the_low_bits_of_the_id() {
    let (status, rules) = set_rules(false);
    assert_eq!((status, rules.len()), (0, 64));
    assert_eq!(rules[41], ([0, 41, 0, 0], [0, 63, 0, 0], 2));
}

/// RFC 3032 §2.1: 20 bits of label, 3 of class, the bottom-of-stack bit, and the TTL.
#[test]
fn a_label_rule_matches_the_low_bits_of_a_bottom_label() {
    let entry = |label: u32| (label << 12 | 1 << 8).to_be_bytes();
    assert_eq!(set_rules(true).1[41], (entry(41), entry(63), 2));
}

#[test]
fn a_refused_rule_leaves_none() {
    MAX_RULES.set(10);
    let (status, rules) = set_rules(false);
    assert!(status < 0 && rules.is_empty());
}

#[test]
fn flow_control_goes_off_before_it_is_negotiated_and_fails_only_where_it_is_on() {
    let turn_off = |negotiated, advertised| {
        NEGOTIATED.set(negotiated);
        ADVERTISED.set(advertised);
        // SAFETY: no call reaches DPDK's ports.
        (unsafe { sys::pw_eth_flow_control_off(0) }, ADVERTISED.get())
    };
    assert_eq!(turn_off(NO_PAUSE, Some(FULL_PAUSE)), (0, Some(NO_PAUSE)));
    assert_eq!(turn_off(FULL_PAUSE, Some(FULL_PAUSE)), (0, Some(NO_PAUSE)));
    assert_eq!(turn_off(NO_PAUSE, None), (0, None));
    assert_eq!(turn_off(FULL_PAUSE, None), (-1, None));
}
