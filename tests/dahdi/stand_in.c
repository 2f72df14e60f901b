/* A stand-in for the DAHDI driver, for LD_PRELOAD. It is compiled against the driver's own header (Debian's
 * dahdi-source), so a wrong request code or structure in the gateway fails here as it would there.
 *
 * Span 1 is an analogue card with channels 1 to 4. Span 2 begins at channel 11, and is wired to a far end by UDP:
 * CESoPSN packets of a whole E1 and 5 ms, which are also its clock, and one D channel frame a datagram.
 *
 *   DAHDI_CHANNELS   31 for an E1, or 3 for a basic rate line
 *   DAHDI_PORTS      "bind peer d_bind d_peer", all on 127.0.0.1
 *   DAHDI_STATE      a file that holds span 2's alarm bits in hexadecimal. Without the file the span is gone.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>
#include <dahdi/user.h>

enum { SPAN = 2, FIRST = 11, SLOTS = 31, FRAMES = 40, MAX_FD = 1024, MAX_BUFFER = 1024, FCS = 2 };

struct queue { int first, count, used, length[DAHDI_MAX_NUM_BUFS]; unsigned char data[DAHDI_MAX_NUM_BUFS][MAX_BUFFER]; };
struct file { int fd, is_ctl, position, is_removed, event, buffers, size, audio, law; struct queue in, out; };

static struct file *files[MAX_FD], *open_at[SLOTS + 1];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int channels, d_position, is_present, alarms, b_socket, d_socket;

static struct file *file_of(int fd) { return fd >= 0 && fd < MAX_FD ? files[fd] : NULL; }
static long unlock_with(long result)
{
    pthread_mutex_unlock(&lock);
    return result < 0 ? (errno = -result, -1) : result;
}
static void wake(struct file *f) { eventfd_write(f->fd, 1); }
static void pop(struct file *f, struct queue *q) { q->first = (q->first + 1) % f->buffers, q->count--; }
static int next(struct file *f, struct queue *q) { return (q->first + q->count) % f->buffers; }

/* ---- The card ---- */
static void follow_state(void)
{
    FILE *state = fopen(getenv("DAHDI_STATE"), "r");
    int before = alarms;
    if ((is_present = state != NULL)) {
        if (fscanf(state, "%x", &alarms) != 1) alarms = before;
        fclose(state);
    }
    for (int position = 1; position <= channels; position++) {
        struct file *f = open_at[position];
        if (f && !is_present) f->is_removed = 1, open_at[position] = NULL, wake(f);
        else if (f && alarms != before) f->event = alarms ? DAHDI_EVENT_ALARM : DAHDI_EVENT_NOALARM, wake(f);
    }
}
static unsigned char exchange_octet(struct file *f, unsigned char received)
{
    /* An E1 card does not convert, but without A-law and audio mode its idle pattern is not silence. */
    unsigned char sent = f->audio && f->law == DAHDI_LAW_ALAW ? 0xd5 : 0xff;
    if (f->in.count < f->buffers) {
        f->in.data[next(f, &f->in)][f->in.used++] = received;
        if (f->in.used == f->size) f->in.length[next(f, &f->in)] = f->size, f->in.used = 0, f->in.count++, wake(f);
    }
    if (f->out.count) {
        sent = f->out.data[f->out.first][f->out.used++];
        if (f->out.used == f->out.length[f->out.first]) f->out.used = 0, pop(f, &f->out);
    }
    return sent;
}
static void *run_card(void *unused)
{
    for (;;) {
        struct pollfd waiting[2] = { { b_socket, POLLIN, 0 }, { d_socket, POLLIN, 0 } };
        unsigned char packet[4 + SLOTS * FRAMES];
        poll(waiting, 2, 20);
        pthread_mutex_lock(&lock);
        follow_state();
        int is_cut = !is_present || alarms & DAHDI_ALARM_RED;
        if (recv(b_socket, packet, sizeof packet, MSG_DONTWAIT) == sizeof packet) {
            for (int i = 0; i < SLOTS * FRAMES; i++) {
                struct file *f = i % SLOTS + 1 == d_position ? NULL : open_at[i % SLOTS + 1];
                packet[4 + i] = f ? exchange_octet(f, is_cut ? 0xff : packet[4 + i]) : 0xd5;
            }
            if (!is_cut) send(b_socket, packet, sizeof packet, 0);
        }
        struct file *d = open_at[d_position];
        ssize_t length = recv(d_socket, packet, 300, MSG_DONTWAIT);
        if (length > 0 && d && !is_cut && d->in.count < d->buffers) {
            if (length + FCS > d->size) d->event = DAHDI_EVENT_OVERRUN;
            else memcpy(d->in.data[next(d, &d->in)], packet, length), d->in.length[next(d, &d->in)] = length + FCS, d->in.count++;
            wake(d);
        }
        for (; d && d->out.count; pop(d, &d->out))
            if (!is_cut) send(d_socket, d->out.data[d->out.first], d->out.length[d->out.first] - FCS, 0);
        pthread_mutex_unlock(&lock);
    }
    return unused;
}
static int wire(int ours, int theirs)
{
    struct sockaddr_in address = { AF_INET, htons(ours), { htonl(INADDR_LOOPBACK) }, { 0 } };
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    if (bind(fd, (void *)&address, sizeof address)) abort();
    address.sin_port = htons(theirs);
    if (connect(fd, (void *)&address, sizeof address)) abort();
    return fd;
}
static void start_card(void)
{
    int port[4];
    pthread_t thread;
    if (sscanf(getenv("DAHDI_PORTS"), "%d %d %d %d", port, port + 1, port + 2, port + 3) != 4) abort();
    channels = atoi(getenv("DAHDI_CHANNELS")), d_position = channels == SLOTS ? 16 : 3;
    b_socket = wire(port[0], port[1]), d_socket = wire(port[2], port[3]);
    follow_state();
    pthread_create(&thread, NULL, run_card, NULL);
}

/* ---- The driver's requests ---- */
static int position_of(int number) { return is_present && number >= FIRST && number < FIRST + channels ? number - FIRST + 1 : 0; }
static int ask_driver(unsigned long request, void *argument)
{
    struct dahdi_spaninfo *span = argument;
    struct dahdi_params *params = argument;
    if (request == DAHDI_SPANSTAT) {
        if (span->spanno != 1 && !(span->spanno == SPAN && is_present)) return -EINVAL;
        *span = (struct dahdi_spaninfo){ .spanno = span->spanno, .alarms = span->spanno == SPAN ? alarms : 0,
                                         .totalchans = span->spanno == SPAN ? channels : 4 };
        return 0;
    }
    if (request != DAHDI_GET_PARAMS) return -ENOTTY;
    int number = params->channo, position = position_of(number);
    int d_kind = channels == SLOTS ? DAHDI_SIG_HDLCFCS : DAHDI_SIG_HARDHDLC;
    if (position)
        *params = (struct dahdi_params){ .channo = number, .spanno = SPAN, .chanpos = position,
                                         .sigtype = position == d_position ? d_kind : DAHDI_SIG_CLEAR };
    else if (number >= 1 && number <= 4)
        *params = (struct dahdi_params){ .channo = number, .spanno = 1, .chanpos = number, .sigtype = DAHDI_SIG_FXSKS };
    else return -EINVAL;
    return 0;
}
static int ask_channel(struct file *f, unsigned long request, void *argument)
{
    int *value = argument;
    struct dahdi_bufferinfo *info = argument;
    if (f->is_removed) return -ENODEV;
    if (!f->position) {
        if (request != DAHDI_SPECIFY) return -ENOSYS;
        if (!position_of(*value)) return -EINVAL;
        if (open_at[position_of(*value)]) return -EBUSY;
        f->position = position_of(*value), f->buffers = 2, f->size = MAX_BUFFER, open_at[f->position] = f;
        return 0;
    }
    switch (request) {
    case DAHDI_GETEVENT: return *value = f->event, f->event = DAHDI_EVENT_NONE, 0;
    case DAHDI_SETLAW: return f->law = *value, 0;
    case DAHDI_AUDIOMODE: return f->audio = *value, f->position == d_position ? -EINVAL : 0;
    case DAHDI_SET_BUFINFO:
        if (info->bufsize < 16 || info->bufsize > MAX_BUFFER || info->numbufs < 2 || info->numbufs > DAHDI_MAX_NUM_BUFS
            || info->txbufpolicy != DAHDI_POLICY_IMMEDIATE) return -EINVAL;
        f->buffers = info->numbufs, f->size = info->bufsize, f->in = f->out = (struct queue){ 0 };
        return 0;
    }
    return -ENOTTY;
}

/* ---- The C library's functions, which pass any other file on ---- */
int open64(const char *path, int flags, ...)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    va_list more;
    va_start(more, flags);
    int mode = va_arg(more, int), is_ctl = !strcmp(path, "/dev/dahdi/ctl");
    va_end(more);
    if (!is_ctl && strcmp(path, "/dev/dahdi/channel")) return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
    if (!(flags & O_NONBLOCK)) abort(); /* nothing here waits */
    pthread_once(&once, start_card);
    int fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (fd < 0 || fd >= MAX_FD) abort();
    files[fd] = calloc(1, sizeof(struct file)), files[fd]->fd = fd, files[fd]->is_ctl = is_ctl;
    return fd;
}
int close(int fd)
{
    struct file *f = file_of(fd);
    if (f) {
        pthread_mutex_lock(&lock);
        if (open_at[f->position] == f) open_at[f->position] = NULL;
        files[fd] = NULL, free(f);
        pthread_mutex_unlock(&lock);
    }
    return syscall(SYS_close, fd);
}
int ioctl(int fd, unsigned long request, ...)
{
    va_list more;
    va_start(more, request);
    void *argument = va_arg(more, void *);
    va_end(more);
    struct file *f = file_of(fd);
    if (!f) return syscall(SYS_ioctl, fd, request, argument);
    pthread_mutex_lock(&lock);
    return unlock_with(f->is_ctl ? ask_driver(request, argument) : ask_channel(f, request, argument));
}
static int lock_for_transfer(struct file *f)
{
    pthread_mutex_lock(&lock);
    return f->is_removed || !f->position ? -ENODEV : f->event ? -ELAST : 0;
}
ssize_t read(int fd, void *buffer, size_t room)
{
    struct file *f = file_of(fd);
    if (!f) return syscall(SYS_read, fd, buffer, room);
    int error = lock_for_transfer(f);
    if (error || !f->in.count) return unlock_with(error ? error : -EAGAIN);
    size_t length = f->in.length[f->in.first];
    memcpy(buffer, f->in.data[f->in.first], length = length < room ? length : room);
    pop(f, &f->in);
    return unlock_with(length);
}
ssize_t write(int fd, const void *buffer, size_t length)
{
    struct file *f = file_of(fd);
    if (!f) return syscall(SYS_write, fd, buffer, length);
    int error = lock_for_transfer(f);
    if (error || f->out.count == f->buffers) return unlock_with(error ? error : -EAGAIN);
    if (length > (size_t)f->size) length = f->size;
    memcpy(f->out.data[next(f, &f->out)], buffer, length);
    f->out.length[next(f, &f->out)] = length, f->out.count++;
    return unlock_with(length);
}
