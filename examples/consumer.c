// A whole consumer of vkbg's protocol in C: it subscribes, and writes each frame to standard
// output as a PPM picture. A compositor would import the fd where this maps it.
//
//   cc -o consumer consumer.c && ./consumer DP-1 1920 1080 1 >background.ppm
#define _GNU_SOURCE
#include <err.h>
#include <linux/dma-buf.h>
#include <poll.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum { MAX_PACKET = 64 * 1024, MAX_FDS = 5 }; // four planes and a fence

struct packet {
  char json[MAX_PACKET + 1];
  int fds[MAX_FDS];
  size_t fd_count;
};

static int connect_to_daemon(void) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  const char *path = getenv("VKBG_SOCKET"), *folder = getenv("XDG_RUNTIME_DIR");
  if (path) snprintf(address.sun_path, sizeof address.sun_path, "%s", path);
  else if (folder) snprintf(address.sun_path, sizeof address.sun_path, "%s/vkbg.sock", folder);
  else errx(1, "neither VKBG_SOCKET nor XDG_RUNTIME_DIR is set");

  int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
  if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof address))
    err(1, "cannot reach vkbg at %s", address.sun_path);
  return fd;
}

static void send_packet(int daemon, const char *json) {
  if (send(daemon, json, strlen(json), MSG_NOSIGNAL) < 0) err(1, "send");
}

static void receive_packet(int daemon, struct packet *packet) {
  _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof packet->fds)];
  struct iovec text = {packet->json, MAX_PACKET};
  struct msghdr message = {
      .msg_iov = &text, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
  ssize_t length = recvmsg(daemon, &message, MSG_CMSG_CLOEXEC);
  if (length <= 0) errx(1, "the daemon hung up");
  packet->json[length] = '\0';

  const struct cmsghdr *rights = CMSG_FIRSTHDR(&message);
  packet->fd_count = rights ? (rights->cmsg_len - CMSG_LEN(0)) / sizeof(int) : 0;
  if (packet->fd_count > MAX_FDS) errx(1, "too many fds");
  if (rights) memcpy(packet->fds, CMSG_DATA(rights), packet->fd_count * sizeof(int));
}

// These two stand in for a JSON library. A quoted key can't match inside a string, where quotes
// are escaped.
static bool has(const struct packet *packet, const char *text) { return strstr(packet->json, text); }

static size_t number(const struct packet *packet, const char *key) {
  const char *found = strstr(packet->json, key);
  if (!found) errx(1, "no %s in %s", key, packet->json);
  return strtoul(found + strlen(key), NULL, 10);
}

// The CPU must bracket its reads of a DMA-BUF, so that caches are kept in order.
static void sync_dmabuf(int fd, uint64_t when) {
  struct dma_buf_sync sync = {when | DMA_BUF_SYNC_READ};
  if (ioctl(fd, DMA_BUF_IOCTL_SYNC, &sync)) err(1, "DMA_BUF_IOCTL_SYNC");
}

// Returns false if the frame can't be used, so that the daemon tries another kind.
static bool write_frame(const struct packet *frame) {
  size_t width = number(frame, "\"width\":"), height = number(frame, "\"height\":");
  size_t offset = number(frame, "\"offset\":"), stride = number(frame, "\"stride\":");
  size_t length = offset + stride * (height - 1) + width * 4;
  bool is_dmabuf = has(frame, "\"memory\":\"dmabuf\"");

  // The fence is the last fd. It polls readable once the GPU has written the pixels.
  if (has(frame, "\"fence\":true")) {
    struct pollfd fence = {.fd = frame->fds[frame->fd_count - 1], .events = POLLIN};
    if (poll(&fence, 1, -1) < 0) err(1, "poll");
  }
  uint8_t *bytes = mmap(NULL, length, PROT_READ, MAP_SHARED, frame->fds[0], 0);
  if (bytes == MAP_FAILED) return false;

  if (is_dmabuf) sync_dmabuf(frame->fds[0], DMA_BUF_SYNC_START);
  printf("P6\n%zu %zu\n255\n", width, height);
  for (size_t y = 0; y < height; y++)
    for (size_t x = 0; x < width; x++) // XB24 is red, green, blue and a spare byte
      fwrite(bytes + offset + y * stride + x * 4, 1, 3, stdout);
  fflush(stdout);
  if (is_dmabuf) sync_dmabuf(frame->fds[0], DMA_BUF_SYNC_END);
  munmap(bytes, length);
  fprintf(stderr, "%s\n", frame->json);
  return true;
}

int main(int argc, char **argv) {
  if (argc != 5) errx(2, "usage: consumer OUTPUT WIDTH HEIGHT FRAMES");
  static struct packet packet;
  char request[1024];
  int daemon = connect_to_daemon();

  send_packet(daemon, "{\"type\":\"hello\",\"version\":1}");
  snprintf(request, sizeof request,
           "{\"type\":\"subscribe\",\"id\":1,\"output\":\"%s\",\"width\":%d,\"height\":%d,"
           "\"memory\":[\"dmabuf\",\"shm\"],\"fence\":true,"
           "\"formats\":[{\"fourcc\":\"XB24\",\"modifiers\":[\"0x0\"]}]}",
           argv[1], atoi(argv[2]), atoi(argv[3]));
  send_packet(daemon, request);

  for (int wanted = atoi(argv[4]); wanted > 0;) {
    receive_packet(daemon, &packet);
    if (has(&packet, "\"type\":\"error\"")) errx(1, "%s", packet.json);
    if (has(&packet, "\"type\":\"frame\"") && packet.fd_count > 0) {
      bool is_used = write_frame(&packet);
      // The next frame comes only after this one is answered.
      snprintf(request, sizeof request, "{\"type\":\"%s\",\"sequence\":%zu}",
               is_used ? "accept" : "reject", number(&packet, "\"sequence\":"));
      send_packet(daemon, request);
      wanted -= is_used;
    }
    for (size_t i = 0; i < packet.fd_count; i++) close(packet.fds[i]);
  }
  close(daemon);
  return 0;
}
