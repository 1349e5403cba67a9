package server

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
)

// certificate is a pair of files, and what was last read from them.
type certificate struct {
	chainFile, keyFile string
	loaded             atomic.Pointer[tls.Certificate]
}

func (c *certificate) load() error {
	pair, err := tls.LoadX509KeyPair(c.chainFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("TLS needs a PEM certificate in --tls-cert and its key in --tls-key: %w", err)
	}
	c.loaded.Store(&pair)
	return nil
}

// ReloadTLS reads the certificate again, if there is one. After an error the old one stays in use.
func (s *Server) ReloadTLS() error {
	if s.certificate == nil {
		return nil
	}
	return s.certificate.load()
}

func listen(config Config) (_ net.Listener, secure *certificate, _ error) {
	if config.TLSCert != "" || config.TLSKey != "" {
		secure = &certificate{chainFile: config.TLSCert, keyFile: config.TLSKey}
		if err := secure.load(); err != nil {
			return nil, nil, err
		}
	}
	listener, err := net.Listen("tcp", config.Listen)
	if err != nil {
		return nil, nil, fmt.Errorf("%w; choose another address with --listen", err)
	}
	if secure != nil {
		current := func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return secure.loaded.Load(), nil }
		return tls.NewListener(listener, &tls.Config{GetCertificate: current, NextProtos: []string{"h2", "http/1.1"}}), secure, nil
	}
	if address, ok := listener.Addr().(*net.TCPAddr); ok && !address.IP.IsLoopback() {
		slog.Warn("serving plain HTTP beyond loopback, so tokens and events cross the network in the clear: use --tls-cert and --tls-key, or a TLS proxy",
			"listen", address.String())
	}
	return listener, nil, nil
}
