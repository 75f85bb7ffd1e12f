/* client.c - send each line of standard input to server.c, and print the answer. */
#include "money.h"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

int main(void)
{
    struct sockaddr_un address = {AF_UNIX, "server.socket"};
    int server = socket(AF_UNIX, SOCK_SEQPACKET, 0);
    require(server >= 0 && connect(server, (struct sockaddr *)&address, sizeof address) == 0,
            address.sun_path);
    for (char line[1024]; fgets(line, sizeof line, stdin) != NULL;) {
        size_t length = strcspn(line, "\n");
        if (length == 0)
            continue;
        require(write(server, line, length) > 0, "write");
        ssize_t size = read(server, line, sizeof line);
        if (size <= 0) {
            fputs("the server has gone\n", stderr);
            return EXIT_FAILURE;
        }
        printf("%.*s\n", (int)size, line);
        fflush(stdout);
    }
    return EXIT_SUCCESS;
}
