//! Compiles the shim and generates the bindings, both against the DPDK that pkg-config finds.

use std::{env, path::PathBuf, process};

const OLDEST_DPDK: &str = "21.11";
const SHIM: [&str; 6] = ["eal", "ethdev", "mbuf", "memif", "rx_check", "steering"];

const FUNCTIONS: &[&str] = &[
    "pw_.*",
    "rte_dev_probe",
    "rte_eal_(init|has_hugepages)",
    "rte_eth_(allmulticast|promiscuous)_enable",
    "rte_eth_dev_(set_mtu|start|stop)",
    "rte_mempool_avail_count",
    "rte_pktmbuf_free_bulk",
    "rte_strerror",
    "rte_thread_(register|unregister)",
];

const CONSTANTS: &[&str] = &["RTE_LOG_(ERR|INFO)", "RTE_PKTMBUF_HEADROOM", "RTE_VER_(YEAR|MONTH)"];

fn main() {
    println!("cargo::rerun-if-changed=src/shim");

    let dpdk = find_dpdk();
    let flags = compiler_flags(&dpdk);

    let mut shim = cc::Build::new();
    for flag in &flags {
        shim.flag(flag);
    }
    // The shim is always optimized, since its burst functions are on the packet path of debug builds too.
    shim.files(SHIM.map(|part| format!("src/shim/{part}.c"))).opt_level(3).compile("pwshim");

    // DPDK's libraries are named after the shim, since the linker keeps only those that an earlier input
    // needs.
    for path in &dpdk.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    for library in &dpdk.libs {
        println!("cargo::rustc-link-lib=dylib={library}");
    }

    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    bindgen::builder()
        .header("src/shim/shim.h")
        .clang_args(&flags)
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var(CONSTANTS.join("|"))
        .allowlist_type("pw_.*")
        .allowlist_recursively(false)
        .derive_default(true)
        .generate_comments(false)
        .generate()
        .unwrap_or_else(|error| fail(&format!("cannot read DPDK's headers: {error}")))
        .write_to_file(out.join("bindings.rs"))
        .expect("OUT_DIR is writable");
}

fn find_dpdk() -> pkg_config::Library {
    pkg_config::Config::new()
        .atleast_version(OLDEST_DPDK)
        .statik(false)
        .cargo_metadata(false)
        .probe("libdpdk")
        .unwrap_or_else(|error| fail(&format!("DPDK {OLDEST_DPDK} or later was not found.\n{error}")))
}

fn compiler_flags(dpdk: &pkg_config::Library) -> Vec<String> {
    let mut flags: Vec<_> = dpdk.include_paths.iter().map(|path| format!("-I{}", path.display())).collect();
    flags.extend(["-D_GNU_SOURCE", "-DALLOW_EXPERIMENTAL_API"].map(String::from));
    // This is DPDK's own baseline CPU, in place of the `-march=native` that a local build of DPDK asks for.
    // `-mrtm` is needed because some versions' headers use RTM instructions, in functions that the shim does
    // not call.
    if env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "x86_64") {
        flags.extend(["-march=corei7", "-mrtm"].map(String::from));
    }
    flags
}

fn fail(problem: &str) -> ! {
    eprintln!("{problem}\n");
    eprintln!("On Debian or Ubuntu, run `scripts/install-packages build`, or:");
    eprintln!("    sudo apt-get install libdpdk-dev libclang-dev pkg-config gcc");
    eprintln!("For a DPDK installed elsewhere, add the folder of its libdpdk.pc to PKG_CONFIG_PATH.");
    process::exit(1)
}
