//! Tests the shim on `net_null`, which stores an RSS redirection table and accepts events as a NIC does.

use std::ffi::{CString, c_char, c_int, c_void};

use dpdk_sys as sys;

const TABLE_LEN: u16 = 128;
/// This is `RTE_ETH_EVENT_INTR_RESET`.
const RESET: c_int = 3;

/// This mirrors `struct rte_eth_rss_reta_entry64`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Group {
    mask: u64,
    queues: [u16; 64],
}

unsafe extern "C" {
    fn rte_eth_dev_rss_reta_query(port: u16, groups: *mut Group, len: u16) -> c_int;
    // The next two functions belong to DPDK's driver API. The test uses them to raise an event.
    fn rte_eth_dev_allocated(name: *const c_char) -> *mut c_void;
    fn rte_eth_dev_callback_process(device: *mut c_void, event: c_int, details: *mut c_void) -> c_int;
}

fn start_dpdk() {
    let arguments = "test --no-huge --no-shconf --no-pci --no-telemetry -m 32 --vdev net_null0";
    let argv = Vec::from_iter(arguments.split(' ').map(|word| CString::new(word).unwrap().into_raw())).leak();
    // SAFETY: the strings are never freed, and this is the only test in its process.
    assert!(unsafe { sys::rte_eal_init(argv.len() as c_int, argv.as_mut_ptr()) } >= 0);
}

/// Both checks share one test, since DPDK starts only once and its control calls are not thread-safe.
#[test]
fn a_port_holds_its_table_and_is_down_after_a_reset() {
    start_dpdk();
    // SAFETY: DPDK is running.
    let port = unsafe { sys::pw_eth_find(c"net_null0".as_ptr()) }.try_into().unwrap();
    holds_its_table(port);
    is_down_after_a_reset(port);
}

fn holds_its_table(port: u16) {
    let table = Vec::from_iter((0..TABLE_LEN).map(|entry| (entry % 7 % 3) as u8));
    let mut groups = [Group { mask: u64::MAX, queues: [9; 64] }; 2];
    let rss = sys::pw_rss { key: std::ptr::null(), udp_ports: true };
    // SAFETY: DPDK is running, and each table has as many entries as is said.
    unsafe {
        assert_eq!(sys::pw_eth_configure(port, 3, 1, 0, false, &rss), 0);
        assert_eq!(sys::pw_eth_set_rss_table(port, table.as_ptr(), TABLE_LEN), 0);
        assert!(sys::pw_eth_set_rss_table(port, [3; TABLE_LEN as usize].as_ptr(), TABLE_LEN) < 0);
        assert_eq!(rte_eth_dev_rss_reta_query(port, groups.as_mut_ptr(), TABLE_LEN), 0);
        // This driver has no flow rules.
        assert!(sys::pw_eth_set_rules(port, false, table.as_ptr(), 64) < 0);
    }
    assert_eq!(Vec::from_iter(groups.iter().flat_map(|group| group.queues).map(|queue| queue as u8)), table);
}

fn is_down_after_a_reset(port: u16) {
    // SAFETY: the port is configured, and no burst is asked of its queues.
    unsafe {
        assert_eq!((sys::rte_eth_dev_start(port), sys::pw_eth_follow_resets(port)), (0, 0));
        assert!(sys::pw_eth_link_up(port));
        rte_eth_dev_callback_process(
            rte_eth_dev_allocated(c"net_null0".as_ptr()),
            RESET,
            std::ptr::null_mut(),
        );
        assert!(!sys::pw_eth_link_up(port));
    }
}
