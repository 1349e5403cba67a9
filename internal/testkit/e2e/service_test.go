//go:build unix

package e2e

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io/fs"
	"math/big"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tallystick-log/tallystick/internal/testkit/forge"
	"github.com/tallystick-log/tallystick/internal/testkit/testproc"
)

func TestAHangUpReloadsTheWitnessPolicy(t *testing.T) {
	config, policy := newConfig(t), filepath.Join(t.TempDir(), "policy")
	write := func(w forge.Witness) {
		served := httptest.NewServer(w)
		t.Cleanup(served.Close)
		check(t, os.WriteFile(policy, fmt.Appendf(nil, "witness %s %s %s\nquorum %[1]s\n", w, w.VKey(), served.URL), 0o600))
	}
	write("first")
	config.Env = []string{"TALLY_WITNESS_POLICY=" + policy}
	server := serve(t, config)
	cosignedBy := func(name string) func() bool {
		return func() bool {
			signed, _ := call(server, http.MethodGet, "checkpoint?witnessed=true", nil)
			return bytes.Contains(signed, []byte("— "+name+" "))
		}
	}
	eventually(t, "the first cosigns", cosignedBy("first"))
	check(t, os.WriteFile(policy, []byte("nonsense"), 0o600))
	check(t, server.Signal(syscall.SIGHUP))
	eventually(t, "the bad file is reported", func() bool { return strings.Contains(server.Output(), "could not be reloaded") })
	eventually(t, "the first still counts", cosignedBy("first"))
	write("second")
	check(t, server.Signal(syscall.SIGHUP))
	eventually(t, "the second cosigns", cosignedBy("second"))
}

func TestAHangUpReloadsTheCertificateThoughNobodyReadsTheLog(t *testing.T) {
	config, file := newConfig(t), filepath.Join(t.TempDir(), "tls.pem")
	write := func(serial int64) {
		public, private, _ := ed25519.GenerateKey(nil)
		template := &x509.Certificate{SerialNumber: big.NewInt(serial)}
		certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
		check(t, err)
		key, _ := x509.MarshalPKCS8PrivateKey(private)
		both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
		check(t, os.WriteFile(file, both, 0o600))
	}
	write(1)
	reader, writer, err := os.Pipe()
	check(t, err)
	cmd := exec.CommandContext(t.Context(), config.Binary, "serve", "--data", config.Data, "--listen", "127.0.0.1:0", "--tls-cert", file, "--tls-key", file)
	cmd.Stdout, cmd.Stderr = writer, writer
	check(t, cmd.Start())
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
	check(t, writer.Close())
	line, err := bufio.NewReader(reader).ReadString('\n')
	check(t, err)
	check(t, reader.Close())
	_, address, _ := strings.Cut(strings.TrimSpace(line), "https://")
	for serial := range int64(3) { // Each reload writes a line to the broken pipe.
		write(2 + serial)
		check(t, cmd.Process.Signal(syscall.SIGHUP))
		eventually(t, "the new certificate is served", func() bool {
			conn, err := tls.Dial("tcp", address, &tls.Config{InsecureSkipVerify: true})
			check(t, err)
			defer conn.Close()
			return conn.ConnectionState().PeerCertificates[0].SerialNumber.Int64() == 2+serial
		})
	}
}

func run(config testproc.Config, args ...string) (out string, status int) {
	cmd := exec.Command(config.Binary, args...)
	cmd.Env = append(append(os.Environ(), "TALLY_DATA="+config.Data), config.Env...)
	printed, _ := cmd.CombinedOutput()
	return string(printed), cmd.ProcessState.ExitCode()
}

func TestCheckWritesNothingAndCallsADamagedWriteAheadLogDamage(t *testing.T) {
	config := newConfig(t)
	server, err := config.Serve()
	check(t, err)
	for range 40 {
		_, err := call(server, http.MethodPost, "entries", []byte(`{}`))
		check(t, err)
	}
	if out, status := run(config, "check"); status != 2 || !strings.Contains(out, "another server") {
		t.Errorf("beside a server: %d, %s", status, out)
	}
	check(t, server.Stop())
	logs, _ := filepath.Glob(filepath.Join(config.Data, "store", "*.log"))
	wal := logs[len(logs)-1]
	data, err := os.ReadFile(wal)
	check(t, err)
	data[len(data)/2] ^= 1
	check(t, os.WriteFile(wal, data, 0o600))
	listing := func() (all string) {
		check(t, filepath.Walk(config.Data, func(path string, info fs.FileInfo, err error) error {
			all += fmt.Sprintln(path, info.Size(), info.ModTime())
			return err
		}))
		return all
	}
	before := listing()
	if out, status := run(config, "check"); status != 1 || !strings.Contains(out, "write-ahead log") || strings.Contains(out, "old copy") {
		t.Errorf("check: %d, %s", status, out)
	}
	if after := listing(); after != before {
		t.Errorf("check changed\n%s\nto\n%s", before, after)
	}
	server = serve(t, config)
	if kept, _ := os.ReadFile(filepath.Join(config.Data, "damaged", filepath.Base(wal))); !bytes.Equal(kept, data) {
		t.Error("the start did not keep the damaged file")
	}
	if status := get(t, server, "status"); !bytes.Contains(status, []byte("its store was damaged")) {
		t.Errorf("the status is %s", status)
	}
}

func TestAPassphraseComesFromACommandAndCanBeChanged(t *testing.T) {
	config := newConfig(t)
	config.Env = []string{"TALLY_PASSPHRASE_COMMAND=echo old words"}
	server, err := config.Serve()
	check(t, err)
	if out, status := run(config, "secrets", "rotate"); status != 2 {
		t.Errorf("beside a server: %s", out)
	}
	check(t, server.Stop())
	for want, args := range map[string][]string{"Backups made before": nil, "passphrase command failed": {"--new-passphrase-command", "false"}} {
		if out, _ := run(config, append([]string{"secrets", "rotate"}, args...)...); !strings.Contains(out, want) {
			t.Errorf("want %q in %s", want, out)
		}
	}
	if out, status := run(config, "secrets", "rotate", "--new-passphrase-command", "echo new words"); status != 0 {
		t.Fatal(out)
	}
	if _, err := config.Serve(); err == nil || !strings.Contains(err.Error(), "does not open") {
		t.Errorf("with the old passphrase: %v", err)
	}
	config.Env = []string{"TALLY_PASSPHRASE=new words"}
	_, err = call(serve(t, config), http.MethodPost, "entries", []byte(`{}`))
	check(t, err)
}
