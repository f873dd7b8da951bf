# One gateway on each node that has a serial line. See docs/deployment.md.
#   kubectl label node NODE mbgate=yes
#   kubectl apply -f conf/kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: mbgate
data:
  mbgate.ini: |
    [gateway]
    control = /run/mbgate/control

    [listen plant]
    bind = 0.0.0.0:502

    [bus line1]
    device = /host/dev/ttyUSB0
    baud = 19200
    format = 8E1
    units = 1-247

    # Add a section above this one for the masters that may write.
    [client everyone]
    access = read-only

    [http]
    bind = 0.0.0.0:8502
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: mbgate
spec:
  selector:
    matchLabels: {app: mbgate}
  updateStrategy:
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1} # a port has one owner at a time
  template:
    metadata:
      labels: {app: mbgate}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8502"}
    spec:
      nodeSelector: {mbgate: "yes"}
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        supplementalGroups: [20] # the node's group for the port
        sysctls:
          - {name: net.ipv4.ip_unprivileged_port_start, value: "502"}
      containers:
        - name: mbgate
          image: mbgate:1.1.0 # built from the Dockerfile, and put where the nodes find it
          ports:
            - {name: modbus, containerPort: 502, hostPort: 502}
            - {name: http, containerPort: 8502}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
          readinessProbe:
            httpGet: {path: /healthz, port: http}
          resources:
            requests: {cpu: 50m, memory: 16Mi}
            limits: {memory: 128Mi} # no CPU limit: throttling would stretch the line's timing
          securityContext:
            privileged: true # without a device plugin, the only way to open a node's devices
            readOnlyRootFilesystem: true
          volumeMounts:
            - {name: config, mountPath: /etc/mbgate, readOnly: true}
            - {name: dev, mountPath: /host/dev, readOnly: true}
            - {name: run, mountPath: /run/mbgate}
      volumes:
        - {name: config, configMap: {name: mbgate}}
        - {name: dev, hostPath: {path: /dev}}
        - {name: run, emptyDir: {medium: Memory}}
