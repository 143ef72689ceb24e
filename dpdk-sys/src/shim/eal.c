/* Gives access to DPDK's errno and cycle counter, and redirects its log. shim.h documents the functions. */
#include "shim.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

int pw_errno(void)
{
	return rte_errno;
}

uint64_t pw_tsc(void)
{
	return rte_rdtsc();
}

static ssize_t log_write(void *sink, const char *text, size_t len)
{
	((pw_log_sink)sink)(rte_log_cur_msg_loglevel(), text, len);
	return len;
}

int pw_log_to(pw_log_sink sink)
{
	FILE *stream = fopencookie((void *)sink, "w", (cookie_io_functions_t){ .write = log_write });

	return stream ? rte_openlog_stream(stream) : -errno;
}

typedef int (*bpf_printer)(int level, const char *format, va_list arguments);

/* Warnings are logged only as information, since these libraries print some on every successful start. */
static int bpf_print(int level, const char *format, va_list arguments)
{
	const int bpf_info = 1;

	return rte_vlog(level <= bpf_info ? RTE_LOG_INFO : RTE_LOG_DEBUG, RTE_LOGTYPE_EAL, format, arguments);
}

static void redirect_library(const char *file, const char *setter)
{
	void *library = dlopen(file, RTLD_LAZY | RTLD_NOLOAD);
	bpf_printer (*set_print)(bpf_printer) = library ? dlsym(library, setter) : NULL;

	if (set_print)
		set_print(bpf_print);
}

void pw_log_bpf(void)
{
	redirect_library("libbpf.so.0", "libbpf_set_print");
	redirect_library("libbpf.so.1", "libbpf_set_print");
	redirect_library("libxdp.so.1", "libxdp_set_print");
}
