/* Preloaded into a process and its children. After each sync, and each change of a name, it tells the socket
 * that POWER_CUT_SOCKET names, and waits for an answer. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static void tell(int synced_fd) {
    struct sockaddr_un address = {AF_UNIX};
    int before = errno, link = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    char answer;
    strncpy(address.sun_path + 1, getenv("POWER_CUT_SOCKET"), sizeof address.sun_path - 2);
    if (connect(link, (struct sockaddr *)&address, sizeof address) || dprintf(link, "%d %d", getpid(), synced_fd) < 0 ||
        read(link, &answer, 1) != 1)
        abort();
    close(link);
    errno = before;
}

#define WRAP(name, parameters, arguments, synced_fd)                      \
    int name parameters {                                                 \
        int result = ((int(*) parameters)dlsym(RTLD_NEXT, #name)) arguments; \
        if (result == 0) tell(synced_fd);                                 \
        return result;                                                    \
    }

WRAP(fsync, (int fd), (fd), fd)
WRAP(fdatasync, (int fd), (fd), fd)
WRAP(syncfs, (int fd), (fd), -2)
WRAP(rename, (const char *from, const char *to), (from, to), -1)
WRAP(link, (const char *from, const char *to), (from, to), -1)
WRAP(unlink, (const char *name), (name), -1)
WRAP(unlinkat, (int folder, const char *name, int flags), (folder, name, flags), -1)
