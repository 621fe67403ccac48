#!/bin/bash
# Runs a script on an emulated machine with a real Linux kernel: 4 NUMA domains of 2 cores, an NFS server
# and client, and no network but loopback. Its times mean nothing.
#
#     scripts/guest.sh FOLDER SCRIPT
#
# The guest works in FOLDER, and sees this host's /usr and /etc read-only. The status is the script's.
set -euo pipefail
folder=$(realpath "$1") script=$2
cache=$(realpath -m "$(dirname "$0")/../target/guest")

if [ ! -e "$cache/initrd" ]; then
    rm -rf "$cache"
    mkdir -p "$cache"/root/{bin,new}
    cd "$cache"
    image=$(apt-cache depends linux-image-amd64 | sed -n 's/.*Depends: \(linux-image.*\)/\1/p')
    apt-get download -qq "$image" 2>/dev/null
    dpkg-deb --extract ./*.deb kernel
    cp kernel/boot/vmlinuz-* vmlinuz
    cp "$(command -v busybox)" root/bin/
    modules=$(dirname "$(find kernel -name modules.order)")
    mkdir -p "root/lib/modules/${modules##*/}"
    cp -r "$modules"/kernel/{drivers/virtio,net/{9p,sunrpc,dns_resolver},fs/{9p,netfs,fscache,nfs,nfsd,nfs_common,lockd}} \
        "root/lib/modules/${modules##*/}/"
    cat >root/init <<'INIT'
#!/bin/busybox sh
/bin/busybox --install -s /bin
depmod
modprobe -a virtio_pci 9pnet_virtio 9p nfsd nfsv4
mount -t tmpfs none /new
cd /new
mkdir -p usr etc job proc sys dev tmp run root var/lib/nfs
for name in bin sbin lib lib64; do ln -s "usr/$name" "$name"; done
for share in usr etc job; do mount -t 9p -o trans=virtio,msize=512000,cache=loose "$share" "$share"; done
mount -t proc none proc
mount -t sysfs none sys
mount -t devtmpfs none dev
mkdir dev/shm dev/pts
mount -t tmpfs none dev/shm
mount -t devpts none dev/pts
ip link set lo up
hostname localhost
cat >/job <<JOB
cd /job
export HOME=/root PATH=/usr/bin:/usr/sbin OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
bash "$script" >guest.log 2>&1
echo \$? >guest.status
sync
echo o >/proc/sysrq-trigger
sleep 60
JOB
cp /job tmp/job
exec switch_root . /bin/bash /tmp/job
INIT
    chmod +x root/init
    (cd root && find . | cpio --create --format=newc --quiet) >initrd.partial
    mv initrd.partial initrd
    rm -rf kernel root ./*.deb
fi

machine=(-accel tcg -cpu max -smp "8,sockets=4,cores=2" -m 4G -nic none -display none -no-reboot)
for domain in 0 1 2 3; do
    machine+=(-object "memory-backend-ram,id=memory$domain,size=1G")
    machine+=(-numa "node,nodeid=$domain,memdev=memory$domain,cpus=$((2 * domain))-$((2 * domain + 1))")
done
share() { machine+=(-virtfs "local,mount_tag=$1,path=${2//,/,,},security_model=none,readonly=$3"); }
share usr /usr on
share etc /etc on
share job "$folder" off
rm -f "$folder/guest.status"
# One huge page that a thread's stack got by chance would be a large share of these small runs.
kernel="console=ttyS0 quiet panic=-1 numa_balancing=disable transparent_hugepage=madvise"
timeout 1500 qemu-system-x86_64 "${machine[@]}" -serial "file:$folder/console.log" -kernel "$cache/vmlinuz" \
    -initrd "$cache/initrd" -append "$kernel script=$script"
cat "$folder/guest.log"
exit "$(cat "$folder/guest.status")"
